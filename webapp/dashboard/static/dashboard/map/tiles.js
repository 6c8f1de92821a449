// The pictures of a tile server, if the administrator has set one.

const TILE_PIXELS = 256;
const DEEPEST_ZOOM = 18;

/** Fills the element with the tiles of the view. The template has {z}, {x} and {y}, and may have {s}. */
export function showTiles(element, view, template) {
  const zoom = Math.min(Math.max(Math.round(Math.log2(360 / TILE_PIXELS / view.scale)), 0), DEEPEST_ZOOM);
  const count = 2 ** zoom;
  const size = 360 / count / view.scale;

  // The view's north-west corner, in tiles from that of the world.
  const west = ((view.x + 180) / view.scale - view.width / 2) / size;
  const north = ((180 - view.y) / view.scale - view.height / 2) / size;

  const tiles = [];
  for (let row = Math.max(Math.floor(north), 0); row < Math.min(north + view.height / size, count); row++) {
    for (let column = Math.floor(west); column < west + view.width / size; column++) {
      const parts = { s: "a", z: zoom, x: ((column % count) + count) % count, y: row };
      const tile = new Image();
      tile.alt = "";
      tile.referrerPolicy = "origin"; // public tile servers ask who is calling
      tile.src = template.replace(/\{([szxy])\}/g, (_, name) => parts[name]);
      tile.style.left = `${(column - west) * size}px`;
      tile.style.top = `${(row - north) * size}px`;
      tile.style.width = `${size + 0.5}px`;
      tile.addEventListener("error", () => tile.remove());
      tiles.push(tile);
    }
  }
  element.replaceChildren(...tiles);
}
