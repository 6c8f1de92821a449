// The colour bar, and the note that follows the pointer.

import { stationAt } from "./marks.js";
import { spokenNumber } from "./palettes.js";

/** With no scale, the bar is blank. */
export function showLegend(root, scale) {
  const bar = root.querySelector("[data-legend]");
  if (!scale) {
    bar.style.backgroundImage = "";
    bar.setAttribute("aria-label", "No colours");
    bar.replaceChildren();
    return;
  }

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

/** The note beside the pointer. It describes the frame that it was last given, also while the pointer rests. */
export class PointerNote {
  constructor(element, map) {
    this.element = element;
    this.map = map;
    map.on("move", () => this.moveTo(null));
    map.on("hover", (pixel) => this.moveTo(pixel));
  }

  moveTo(pixel) {
    this.pixel = pixel;
    this.show(this.frame, this.network);
  }

  /** `network` is the stations of the frame's run. With no frame, the note is hidden. */
  show(frame, network) {
    const { element, map, pixel } = this;
    this.frame = frame;
    this.network = network;

    const text = pixel && frame?.view === map.view ? describe(frame, network, pixel) : "";
    element.hidden = !text;
    if (text) {
      element.textContent = text;
      const left = Math.min(pixel[0] + 14, map.view.width - element.offsetWidth - 4);
      element.style.transform = `translate(${left}px, ${Math.max(pixel[1] - element.offsetHeight - 8, 0)}px)`;
    }
  }
}

function describeStation({ name, millimetres }, hasData, network) {
  const value = Number.isFinite(millimetres) ? `: ${spokenNumber(millimetres, 1)} mm at its own height` : "";
  const words = hasData ? `${name}${value}` : `${name}: no data at this time`;
  const trouble = network.find((station) => station.name === name)?.trouble;
  return trouble ? `${words}\nNeeds a look: ${trouble}.` : words;
}

function describe({ view, relief, draped, scale, stations, isOnGround }, network, pixel) {
  // A station with no data at this time is only in the network.
  const station = stationAt(view, stations, pixel) ?? stationAt(view, network, pixel);
  if (station) {
    return describeStation(station, stations.includes(station), network);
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
