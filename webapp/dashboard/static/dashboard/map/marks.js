// Stations, points and boxes, as traces for `BaseMap.mark`. A place is {latitude, longitude}.

import { distance } from "./gestures.js";
import { MARK_COLOUR } from "./palettes.js";
import { clamp, toY } from "./view.js";

const PICKING_PIXELS = 10;
const INK = "#18202a";
const RIM = "rgba(12, 20, 32, 0.6)";
const TROUBLE_COLOUR = "#d1111c";

/** The API's columns of stations as one object for each. */
export function stationsOf(columns) {
  return columns.name.map((name, index) => ({
    name,
    latitude: columns.latitude[index],
    longitude: columns.longitude[index],
    millimetres: 1000 * (columns.value_m?.[index] ?? NaN),
    trouble: columns.trouble?.[index] ?? "",
  }));
}

function pixelOf(view, place) {
  return view.pixelOf(place.latitude, view.beside(place.longitude));
}

export function stationAt(view, stations, pixel) {
  const away = (station) => distance(pixelOf(view, station), pixel);
  return stations.filter((station) => away(station) < PICKING_PIXELS).sort((a, b) => away(a) - away(b))[0];
}

export function markers(view, name, places, marker) {
  return {
    type: "scatter",
    mode: "markers",
    name,
    x: places.map((place) => view.beside(place.longitude)),
    y: places.map((place) => toY(place.latitude)),
    marker,
  };
}

function inView(view, stations) {
  return stations.filter((station) => view.shows(pixelOf(view, station)));
}

/** In pixels: smaller the more stations there are in view. */
function stationSize(view, count) {
  const room = Math.sqrt((view.width * view.height) / Math.max(count, 1));
  return clamp(room / 9, 3, 11);
}

/** Plain dots. */
export function stationMarks(view, stations) {
  const shown = inView(view, stations);
  const size = stationSize(view, shown.length);
  return markers(view, "Stations", shown, { size, color: INK, line: { color: "#fff", width: size / 7 } });
}

/** Grey crosses for the stations with no data, as large as the dots of the `others`. */
export function silentMarks(view, silentStations, others) {
  const size = stationSize(view, inView(view, others).length);
  const cross = { symbol: "x", size: 0.85 * size, color: "#5b6470", line: { color: "#fff", width: size / 11 } };
  return markers(view, "Stations with no data", inView(view, silentStations), cross);
}

/** Traces in which each station has the colour of its own value, and each silent one is a cross. */
export function valueMarks(view, stations, silentStations, scale) {
  const shown = inView(view, stations);
  const size = stationSize(view, shown.length);
  const isSmall = size < 6;
  const fill = {
    size,
    color: shown.map((station) => station.millimetres),
    colorscale: scale.stops,
    cmin: scale.low,
    cmax: scale.high,
    line: isSmall ? { color: RIM, width: size / 7 } : { color: "#fff", width: 1.5 },
  };

  // A white ring inside a dark one shows on every colour.
  return [
    silentMarks(view, silentStations, stations),
    markers(view, "Rims", isSmall ? [] : shown, { size: size + 3.5, color: RIM }),
    markers(view, "Stations", shown, fill),
  ];
}

/** Traces with a red ring around each station that needs a look. */
export function troubleMarks(view, stations) {
  const shown = inView(view, stations);
  const troubled = shown.filter((station) => station.trouble);
  const ring = { symbol: "circle-open", size: 1.5 * stationSize(view, shown.length) + 8 };
  return [
    markers(view, "Halos", troubled, { ...ring, color: "#fff", line: { width: 6 } }),
    markers(view, "Stations that need a look", troubled, { ...ring, color: TROUBLE_COLOUR, line: { width: 3 } }),
  ];
}

export function pointMarks(view, name, places, symbol, size = 15) {
  return markers(view, name, places, { symbol, size, color: MARK_COLOUR, line: { color: "#fff", width: 1.5 } });
}

export function boxMark(view, [west, east, south, north]) {
  const turn = view.beside((west + east) / 2) - (west + east) / 2;
  return {
    type: "scatter",
    mode: "lines",
    name: "Box",
    x: [west, east, east, west, west].map((longitude) => longitude + turn),
    y: [south, south, north, north, south].map(toY),
    fill: "toself",
    fillcolor: "rgba(232, 80, 30, 0.12)",
    line: { color: MARK_COLOUR, width: 2.5 },
  };
}
