// The ground as a picture: shaded relief, with the sea and the lakes on it.

import { theme } from "./palettes.js";

const HIGHLAND_METRES = 3000;

/** Writes one pixel's colour, lit or shaded by a share from −1 to 1. */
export function putShaded(pixels, index, red, green, blue, light) {
  const kept = light < 0 ? 1 + 0.5 * light : 1 - 0.3 * light;
  const added = light < 0 ? 0 : 0.3 * light * 255;
  pixels[4 * index] = red * kept + added;
  pixels[4 * index + 1] = green * kept + added;
  pixels[4 * index + 2] = blue * kept + added;
}

export function paintRelief(canvas, view, relief, geography) {
  const { land, highland, sea } = theme();
  const picture = new ImageData(relief.columns, relief.rows);
  picture.data.fill(255);
  for (let index = 0; index < relief.heights.length; index++) {
    const share = Math.min(Math.max(relief.heights[index] / HIGHLAND_METRES, 0), 1);
    const red = land[0] + share * (highland[0] - land[0]);
    const green = land[1] + share * (highland[1] - land[1]);
    const blue = land[2] + share * (highland[2] - land[2]);
    putShaded(picture.data, index, red, green, blue, relief.shading[index] / 130);
  }

  const small = new OffscreenCanvas(relief.columns, relief.rows);
  small.getContext("2d").putImageData(picture, 0, 0);
  const context = cleared(canvas, view);
  context.drawImage(small, 0, 0, view.width, view.height);
  fillWater(context, view, geography, sea, sea);
}

/** A veil to lay over the colours, so that water still reads as water under them. */
export function paintWater(canvas, view, geography) {
  fillWater(cleared(canvas, view), view, geography, theme().seaVeil, theme().lakeVeil);
}

function cleared(canvas, view) {
  canvas.width = view.width;
  canvas.height = view.height;
  return canvas.getContext("2d");
}

function fillWater(context, view, geography, seaColour, lakeColour) {
  const sea = ringsOf(view, geography.land);
  sea.rect(-1, -1, view.width + 2, view.height + 2);
  context.fillStyle = seaColour;
  context.fill(sea, "evenodd");
  context.fillStyle = lakeColour;
  context.fill(ringsOf(view, geography.lakes), "evenodd");
}

function ringsOf(view, { latitude, longitude }) {
  const path = new Path2D();
  latitude.forEach((north, index) => {
    if (north === null) {
      return;
    }
    const [left, top] = view.pixelOf(north, longitude[index]);
    if (index === 0 || latitude[index - 1] === null) {
      path.moveTo(left, top);
    } else {
      path.lineTo(left, top);
    }
  });
  return path;
}
