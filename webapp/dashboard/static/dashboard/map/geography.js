// Coasts, borders, provinces, rivers and names, as Plotly's traces.

import { FONT, theme } from "./palettes.js";
import { toY } from "./view.js";

// With more stations in view, their names would hide the map.
const MOST_STATION_NAMES = 90;
const PIXELS_PER_TOWN = 36000;
const POSITIONS = ["middle right", "middle left", "top center", "bottom center"];

/** Draws traces whose x is the longitude and whose y is Mercator's, so that they cover the view exactly. */
export function plotOnView(element, view, traces) {
  const axis = (middle, pixels) => ({
    range: [middle - (view.scale * pixels) / 2, middle + (view.scale * pixels) / 2],
    visible: false,
  });
  const layout = {
    width: view.width,
    height: view.height,
    margin: { l: 0, r: 0, t: 0, b: 0 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    font: { family: FONT },
    xaxis: axis(view.x, view.width),
    yaxis: axis(view.y, view.height),
  };
  return Plotly.react(element, traces, layout, { staticPlot: true });
}

/** Land that crosses 180° is stored as two rings, and the cut between them is no coast. */
function isOnSeam(longitude) {
  return Math.abs(longitude) % 360 === 180;
}

export function lineTraces(geography) {
  const trace = (name, { latitude, longitude }, color, width) => ({
    type: "scatter",
    mode: "lines",
    name,
    x: longitude.map((east) => (isOnSeam(east) ? null : east)),
    y: latitude.map((north) => (north === null ? null : toY(north))),
    line: { color, width },
  });
  const colours = theme();
  return [
    trace("Rivers", geography.rivers, colours.river, 0.9),
    trace("Provinces", geography.provinces, colours.province, 0.7),
    trace("Lakes", geography.lakes, colours.coast, 0.4),
    trace("Borders", geography.borders, colours.border, 1.1),
    trace("Coasts", geography.land, colours.coast, 0.8),
  ];
}

/**
 * The names of stations, and then of towns by prominence, each where it covers no other.
 * `taken` has rectangles to keep clear, as [left, top, right, bottom].
 */
export function nameTraces(view, towns, stations, taken) {
  const inView = (places) =>
    places
      .map((place) => ({ ...place, longitude: view.beside(place.longitude) }))
      .map((place) => ({ ...place, pixel: view.pixelOf(place.latitude, place.longitude) }))
      .filter((place) => view.shows(place.pixel));

  const shownStations = inView(stations);
  const mostNames = Math.min(MOST_STATION_NAMES, (view.width * view.height) / 6000);
  const namedStations = shownStations.length <= mostNames ? shownStations : [];
  const room = [...taken, ...namedStations.map(({ pixel: [left, top] }) => [left - 5, top - 5, left + 5, top + 5])];
  const stationLabels = placeLabels(view, namedStations, room, { letter: 8, gap: 8, margin: 0 });

  // No town's name hides the ring of a station that needs a look.
  const troubled = shownStations.filter((station) => station.trouble);
  room.push(...troubled.map(({ pixel: [left, top] }) => [left - 8, top - 8, left + 8, top + 8]));

  const mostTowns = Math.max((view.width * view.height) / PIXELS_PER_TOWN, 9);
  const townLabels = placeLabels(view, inView(towns), room, { letter: 6.8, gap: 4, margin: 8 }).slice(0, mostTowns);

  const { town, station, halo } = theme();
  return [
    labelTrace("Towns", townLabels, { size: 12, color: town }, {
      size: 4.5,
      color: town,
      line: { color: halo, width: 1 },
    }),
    labelTrace("Station names", stationLabels, { size: 10.5, weight: 700, color: station }, { size: 12, opacity: 0 }),
  ];
}

/** Those of the places whose name finds room, with its position. Their rectangles are added to `taken`. */
function placeLabels(view, places, taken, { letter, gap, margin }) {
  const labels = [];
  for (const place of places) {
    const [left, top] = place.pixel;
    const width = letter * place.name.length;
    const rectangles = [
      [left + gap, top - 6, left + gap + width, top + 6],
      [left - gap - width, top - 6, left - gap, top + 6],
      [left - width / 2, top - gap - 13, left + width / 2, top - gap],
      [left - width / 2, top + gap, left + width / 2, top + gap + 13],
    ];
    const isFree = (own) =>
      view.shows(own.slice(0, 2)) && view.shows(own.slice(2)) && !taken.some((other) => overlap(own, other, margin));

    const choice = rectangles.findIndex(isFree);
    if (choice >= 0) {
      taken.push(rectangles[choice]);
      labels.push({ ...place, position: POSITIONS[choice] });
    }
  }
  return labels;
}

function overlap(a, b, margin) {
  return a[0] < b[2] + margin && b[0] < a[2] + margin && a[1] < b[3] + margin && b[1] < a[3] + margin;
}

function labelTrace(name, labels, textfont, marker) {
  return {
    type: "scatter",
    mode: "markers+text",
    name,
    x: labels.map((label) => label.longitude),
    y: labels.map((label) => toY(label.latitude)),
    text: labels.map((label) => Plots.text(label.name)),
    textposition: labels.map((label) => label.position),
    textfont,
    marker,
  };
}

/** Outlines the names that are drawn, so that they can be read on any colour. Plotly has only a blurred shadow. */
export function outlineNames(element) {
  const outline = { stroke: theme().halo, strokeWidth: "3px", strokeLinejoin: "round", paintOrder: "stroke" };
  for (const text of element.querySelectorAll("text")) {
    Object.assign(text.style, outline);
  }
}
