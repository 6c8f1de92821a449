// Stations, points and boxes, as traces for `BaseMap.mark`. A place is {latitude, longitude}.

import { distance } from "./gestures.js";
import { MARK_COLOUR } from "./palettes.js";
import { toY } from "./view.js";

const PICKING_PIXELS = 10;

/** The API's columns of stations as one object for each. */
export function stationsOf(columns) {
  return columns.name.map((name, index) => ({
    name,
    latitude: columns.latitude[index],
    longitude: columns.longitude[index],
    millimetres: 1000 * (columns.value_m?.[index] ?? NaN),
  }));
}

function pixelOf(view, place) {
  return view.pixelOf(place.latitude, view.beside(place.longitude));
}

export function stationAt(view, stations, pixel) {
  const away = (station) => distance(pixelOf(view, station), pixel);
  return stations.filter((station) => away(station) < PICKING_PIXELS).sort((a, b) => away(a) - away(b))[0];
}

function markers(view, name, places, marker) {
  return {
    type: "scatter",
    mode: "markers",
    name,
    x: places.map((place) => view.beside(place.longitude)),
    y: places.map((place) => toY(place.latitude)),
    marker,
  };
}

/** Smaller the more there are in view. Given a ColourScale, each has the colour of its own value. */
export function stationMarks(view, stations, scale = null) {
  const shown = stations.filter((station) => view.shows(pixelOf(view, station)));
  const room = Math.sqrt((view.width * view.height) / Math.max(shown.length, 1));
  const size = Math.min(Math.max(room / 9, 3), 11);
  if (!scale) {
    return markers(view, "Stations", shown, { size, color: "#18202a", line: { color: "#fff", width: size / 7 } });
  }
  return markers(view, "Stations", shown, {
    size,
    color: shown.map((station) => station.millimetres),
    colorscale: scale.stops,
    cmin: scale.low,
    cmax: scale.high,
    line: size < 6 ? { color: "rgba(12, 20, 32, 0.5)", width: 0.6 } : { color: "#fff", width: size / 6 },
  });
}

/** Stations that have no value at the time shown. */
export function silentMarks(view, stations) {
  const size = stations.length > 30 ? 3 : 7;
  return markers(view, "Stations with no data", stations, { size, symbol: "circle-open", color: "#6b7480" });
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
