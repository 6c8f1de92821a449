// The map of "Start from a public network": its box is drawn, taken from the view or typed, and its stations shown.

import { BaseMap } from "./map/base.js";
import { boxMark, stationMarks, stationsOf } from "./map/marks.js";
import { oneAtATime } from "./map/requests.js";
import { parseBounds } from "./map/view.js";

const EDGES = ["west", "east", "south", "north"];
// The first view has this share of the box's size on each side of it.
const MARGIN = 0.15;

const root = document.querySelector("[data-network]");
const part = (name) => root.querySelector(`[data-${name}]`);
const form = root.querySelector("form");
const setup = JSON.parse(root.querySelector("script").textContent);
const stations = stationsOf(setup.stations);

function typedBounds() {
  const edges = EDGES.map((edge) => form.elements[edge].value);
  return edges.includes("") ? null : parseBounds(edges.join(","));
}

function withMargin([west, east, south, north]) {
  const across = (east - west) * MARGIN;
  const up = (north - south) * MARGIN;
  return [west - across, east + across, south - up, north + up];
}

const map = new BaseMap(root, setup, { stations, bounds: typedBounds() && withMargin(typedBounds()) });
root.map = map;

const show = oneAtATime(() => {
  const bounds = typedBounds();
  const view = map.restView;
  return map.mark([stationMarks(view, stations), ...(bounds ? [boxMark(view, bounds)] : [])], view);
});

// What was found holds only for the choices that it was found with.
function noteChange() {
  part("plan")?.remove();
  part("find").classList.remove("plain");
  show();
}

function take(bounds) {
  EDGES.forEach((edge, index) => (form.elements[edge].value = +bounds[index].toFixed(3)));
  noteChange();
}

function allowDrawing(isAllowed) {
  map.isDrawingBox = isAllowed;
  map.element.classList.toggle("is-drawing", isAllowed);
  part("box-draw").setAttribute("aria-pressed", isAllowed);
  if (isAllowed) {
    map.element.scrollIntoView({ block: "nearest" });
  }
}

map.on("view", show);
map.on("box", ({ bounds, isFinished }) => {
  take(bounds);
  if (isFinished) {
    allowDrawing(false);
  }
});
form.addEventListener("input", noteChange);
part("box-draw").addEventListener("click", () => allowDrawing(!map.isDrawingBox));
part("box-view").addEventListener("click", () => take(map.view.bounds));
show();
