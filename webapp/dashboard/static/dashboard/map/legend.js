// The colour bar, and the note that follows the pointer.

import { stationAt } from "./marks.js";
import { spokenNumber } from "./palettes.js";

export function showLegend(root, scale) {
  const bar = root.querySelector("[data-legend]");
  bar.style.backgroundImage = `linear-gradient(to right, ${scale.colours})`;
  bar.setAttribute("aria-label", `Colours from ${spokenNumber(scale.low, 1)} to ${spokenNumber(scale.high, 1)} mm`);

  const labels = scale.ticks().map(({ share, label }) => {
    const element = document.createElement("span");
    element.textContent = label;
    element.style.left = `${100 * share}%`;
    return element;
  });
  bar.replaceChildren(...labels);
}

/** `shown` gives what is on the map: {view, relief, draped, stations, isOnGround} and the run's `network`, or nothing. */
export function followPointer(root, map, shown) {
  const note = root.querySelector("[data-readout]");
  map.on("move", () => (note.hidden = true));
  map.on("hover", (pixel) => {
    const text = pixel && shown()?.view === map.view ? describe(shown(), pixel) : "";
    note.hidden = !text;
    if (text) {
      note.textContent = text;
      const left = Math.min(pixel[0] + 14, map.view.width - note.offsetWidth - 4);
      note.style.transform = `translate(${left}px, ${Math.max(pixel[1] - note.offsetHeight - 8, 0)}px)`;
    }
  });
}

function describeStation({ name, millimetres }, network) {
  const value = Number.isFinite(millimetres) ? `: ${spokenNumber(millimetres, 1)} mm at its own height` : "";
  const trouble = network.find((station) => station.name === name)?.trouble;
  return trouble ? `${name}${value}\nNeeds a look: ${trouble}.` : `${name}${value}`;
}

function describe({ view, relief, draped, scale, stations, network, isOnGround }, pixel) {
  // A station with no data at this time is only in the network.
  const station = stationAt(view, stations, pixel) ?? stationAt(view, network, pixel);
  if (station) {
    return describeStation(station, network);
  }

  const row = Math.floor((pixel[1] / view.height) * draped.rows);
  const index = row * draped.columns + Math.floor((pixel[0] / view.width) * draped.columns);
  if (!(draped.support[index] > 0.02 && Number.isFinite(draped.values[index]))) {
    return "";
  }
  const places = scale.high - scale.low < 10 ? 1 : 0;
  const value = `${spokenNumber(draped.values[index], places)} mm`;
  if (scale.classes.length) {
    return `${value}: ${scale.classOf(Math.max(draped.values[index], 0))}`;
  }
  return isOnGround ? `${value} at ${spokenNumber(relief.heights[index])} m above sea level` : value;
}
