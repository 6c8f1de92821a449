// Coasts, borders, provinces, rivers and names, as Plotly's traces.

import { markers } from "./marks.js";
import { FONT, theme } from "./palettes.js";
import { toY } from "./view.js";

// With more stations in view, their names would hide the map.
const MOST_STATION_NAMES = 90;
const PIXELS_PER_TOWN = 36000;
// Where a label may stand, in the order of preference: Plotly's name, and the direction to the right and down.
const POSITIONS = [
  ["middle right", 1, 0],
  ["middle left", -1, 0],
  ["top center", 0, -1],
  ["bottom center", 0, 1],
];
const LABEL_HEIGHT = 13;
// In pixels: a letter's width, the distances from its place that a label tries, and the room kept around it.
const STATION_LABEL = { letter: 8, gaps: [8], margin: 0 };
const TOWN_LABEL = { letter: 6.8, gaps: [4], margin: 8 };
const CAPITAL_LABEL = { letter: 7.4, gaps: [5, 12], margin: 0 };
const FOUND_LABEL = { letter: 9.5, gaps: [10, 18], margin: 0 };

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
 * The names, each where it covers no other: first the place that was `found` by its name, then the capitals, the
 * stations, and the other towns by prominence. `panels` has rectangles to keep clear, as [left, top, right, bottom].
 */
export function nameTraces(view, { towns, stations, found }, panels) {
  const inView = (places) =>
    places
      .map((place) => ({ ...place, longitude: view.beside(place.longitude) }))
      .map((place) => ({ ...place, pixel: view.pixelOf(place.latitude, place.longitude) }))
      .filter((place) => view.shows(place.pixel));
  const isNotFound = ({ name, latitude }) => name !== found?.name || latitude !== found?.latitude;
  const square = ({ pixel: [left, top] }, half) => [left - half, top - half, left + half, top + half];

  const shownStations = inView(stations);
  const mostNames = Math.min(MOST_STATION_NAMES, (view.width * view.height) / 6000);
  const namedStations = shownStations.length <= mostNames ? shownStations : [];
  const shownTowns = inView(towns).filter(isNotFound);
  const mostTowns = Math.floor(Math.max((view.width * view.height) / PIXELS_PER_TOWN, 9));

  const taken = [...panels];
  const foundLabels = placeLabels(view, inView(found ? [found] : []), taken, FOUND_LABEL);

  taken.push(...foundLabels.map((place) => square(place, 7)));

  // A town's name keeps clear of the ring of a station that needs a look.
  const rings = shownStations.filter((station) => station.trouble).map((station) => square(station, 8));
  const dots = namedStations.map((station) => square(station, 5));

  // On a map of a continent, only the capitals among its most prominent towns go first.
  const capitals = shownTowns.slice(0, 2 * mostTowns).filter((town) => town.is_capital);
  const capitalDots = capitals.map((capital) => square(capital, 3));
  const capitalLabels = [];
  for (const capital of capitals) {
    if (taken.some((rectangle) => overlap(square(capital, 0), rectangle, 0))) {
      continue;
    }

    // Among many stations, its name may have to cover a plain one, or even to touch a ring.
    const rivals = capitals.filter((other) => other !== capital);
    const clearOf = (marks, style = CAPITAL_LABEL) => placeLabels(view, [capital], taken, style, marks, rivals)[0];
    const label = clearOf([...capitalDots, ...rings, ...dots]) ?? clearOf([...capitalDots, ...rings]) ??
      clearOf(capitalDots, { ...CAPITAL_LABEL, gaps: [12] });
    if (label) {
      capitalLabels.push(label);
      taken.push(square(capital, 3));
    }
  }

  const stationLabels = placeLabels(view, namedStations.filter(isNotFound), taken, STATION_LABEL, dots);
  const otherTowns = shownTowns.filter((town) => !capitals.includes(town));
  const townLabels = placeLabels(view, otherTowns, taken, TOWN_LABEL, [...rings, ...dots]);
  townLabels.splice(Math.max(mostTowns - capitalLabels.length, mostTowns / 2));

  const { town, station, halo } = theme();
  const dot = (symbol, size) => ({ symbol, size, color: town, line: { color: halo, width: 1 } });
  return [
    markers(view, "Towns", townLabels, dot("circle", 4.5)),
    markers(view, "Capitals", capitalLabels, dot("square", 6)),
    markers(view, "Found", foundLabels.filter((place) => !place.isStation), dot("circle", 7)),
    labelTrace("Town names", townLabels, { size: 12, color: town }),
    labelTrace("Capital names", capitalLabels, { size: 13, color: town }),
    labelTrace("Station names", stationLabels, { size: 10.5, weight: 700, color: station }),
    labelTrace("Found name", foundLabels, { size: 14, weight: 700, color: station }),
  ];
}

/**
 * Those of the places whose name finds room clear of `taken` and of `marks`, and no nearer to one of the `rivals` than to
 * its own place. Their rectangles are added to `taken`.
 */
function placeLabels(view, places, taken, { letter, gaps, margin }, marks = [], rivals = []) {
  const isFree = ({ rectangle }) =>
    view.shows(rectangle.slice(0, 2)) && view.shows(rectangle.slice(2)) &&
    ![taken, marks].some((others) => others.some((other) => overlap(rectangle, other, margin)));

  const labels = [];
  for (const place of places) {
    const [halfWidth, halfHeight] = [(letter * place.name.length) / 2, LABEL_HEIGHT / 2];
    const choices = gaps.flatMap((gap) =>
      POSITIONS.map(([position, right, down]) => {
        const x = place.pixel[0] + right * (gap + halfWidth);
        const y = place.pixel[1] + down * (gap + halfHeight);
        return { position, gap, rectangle: [x - halfWidth, y - halfHeight, x + halfWidth, y + halfHeight] };
      })
    );

    const choice = choices.filter(isFree).find(({ rectangle }) => {
      return rivals.every((rival) => distanceTo(rectangle, rival) >= distanceTo(rectangle, place));
    });
    if (choice) {
      taken.push(choice.rectangle);
      labels.push({ ...place, ...choice });
    }
  }
  return labels;
}

function distanceTo([left, top, right, bottom], { pixel: [x, y] }) {
  return Math.hypot(Math.max(left - x, 0, x - right), Math.max(top - y, 0, y - bottom));
}

function overlap(a, b, margin) {
  return a[0] < b[2] + margin && b[0] < a[2] + margin && a[1] < b[3] + margin && b[1] < a[3] + margin;
}

/** Plotly sets a text off from its marker, so an invisible marker of the right size makes each label's gap. */
function labelTrace(name, labels, textfont) {
  return {
    type: "scatter",
    mode: "markers+text",
    name,
    x: labels.map((label) => label.longitude),
    y: labels.map((label) => toY(label.latitude)),
    text: labels.map((label) => Plots.text(label.name)),
    textposition: labels.map((label) => label.position),
    textfont,
    marker: { size: labels.map((label) => 1.5 * label.gap), opacity: 0 },
  };
}

/** Outlines the names that are drawn, so that they can be read on any colour. Plotly has only a blurred shadow. */
export function outlineNames(element) {
  const outline = { stroke: theme().halo, strokeWidth: "3px", strokeLinejoin: "round", paintOrder: "stroke" };
  for (const text of element.querySelectorAll("text")) {
    Object.assign(text.style, outline);
  }
}
