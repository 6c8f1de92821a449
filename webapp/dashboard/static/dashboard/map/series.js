// The card of one point: its value at the bar's time, and its series through the bar's span with the 95 % band.
//
// A long series is thinned, so the value is never read from it: it is asked for at exactly that time.
// Each of the two is shown only while its question is the one that the page would ask now.

import { MARK_COLOUR, spokenNumber } from "./palettes.js";
import { getJson, oneAtATime } from "./requests.js";
import { toIso } from "./timeline.js";

const LINE_COLOUR = "#2b8ccb";
const SIGMAS_IN_BAND = 1.96;
const MOST_EPOCHS = 400;
// The rover's layer takes a whole sky of predictions at each time.
const MOST_ROVER_EPOCHS = 96;
// These are the total delay less a model.
const AS_SURE_AS_TOTAL = ["residual", "gnss_less_model"];

export class SeriesCard {
  constructor(page) {
    this.page = page;
    this.part = page.part;
    // The latest of each, as {key, answer} or {key, error}.
    this.value = null;
    this.series = null;
    // The `plotKey` of the plot that is drawn.
    this.plotted = null;
    this.refreshValue = oneAtATime(() => this.fetchValue());
    this.refreshSeries = oneAtATime(() => this.fetchSeries());
  }

  valueQuestion(moment) {
    const { point, surface, layer, span, timeBar } = this.page;
    const time = toIso(moment);
    // Only a departure needs the rest of the span, for its mean.
    const meanSpan = layer === "departure" ? span : { start: time, end: time };
    const forecast = moment > timeBar.timeline.newest || "";
    return { ...point, ...surface, time, forecast, ...meanSpan, rover: layer === "rover" || "" };
  }

  get seriesQuestion() {
    const { point, surface, layer, span, timeBar } = this.page;
    const forecast = timeBar.span[1] > timeBar.timeline.newest && this.page.hasForecast;
    const detail = layer === "rover" ? { rover: true, most: MOST_ROVER_EPOCHS } : { most: MOST_EPOCHS };
    return { ...point, ...surface, forecast: forecast || "", ...span, ...detail };
  }

  get valueKey() {
    return JSON.stringify([this.page.setup.record?.version, this.valueQuestion(this.page.timeBar.moment)]);
  }

  get seriesKey() {
    return JSON.stringify([this.page.setup.record?.version, this.seriesQuestion]);
  }

  get placeKey() {
    return JSON.stringify([this.page.point, this.page.surface]);
  }

  /** What a plot must be of, to be shown at all. */
  get plotKey() {
    return JSON.stringify([this.placeKey, this.page.layer]);
  }

  askValue(moment) {
    return this.page.answers.get(`${this.page.setup.api}series/`, this.valueQuestion(moment));
  }

  refresh() {
    const { point } = this.page;
    this.part("point").hidden = !point;
    if (!point) {
      return;
    }

    if (this.typedKey !== this.placeKey) {
      this.typedKey = this.placeKey;
      this.part("place").elements.latitude.value = point.latitude;
      this.part("place").elements.longitude.value = point.longitude;
    }
    this.refreshValue();
    this.refreshSeries();
  }

  async fetchValue() {
    const { valueKey: key, page: { point, timeBar } } = this;
    if (point && timeBar.stretch) {
      this.value = { key, ...await outcomeOf(this.askValue(timeBar.moment)) };
    }
    this.showWhatIsStale();
  }

  async fetchSeries() {
    const { seriesKey: key, placeKey, page: { point, setup, timeBar } } = this;
    const [lowest, highest] = timeBar.timeline.indicesIn(timeBar.span);
    if (point && (key !== this.series?.key || this.series.error && !timeBar.isPlaying)) {
      const isEmpty = lowest > highest && !timeBar.timeline.isPartial;
      const outcome = isEmpty
        ? { error: new Error("There are no data in the span of the time bar.") }
        : await outcomeOf(getJson(`${setup.api}series/`, this.seriesQuestion));
      this.series = { key, placeKey, ...outcome };
    }
    if (this.page.point && key === this.seriesKey) {
      await this.drawSeries();
    }
    this.showWhatIsStale();
  }

  /** Shows the value, or that it is pending. A plot of another place or layer is hidden, and of another span fades. */
  showWhatIsStale() {
    const { point, timeBar, layer, setup } = this.page;
    const { title, classes } = setup.layers[layer];
    if (!point) {
      return;
    }

    const { answer, error } = this.value?.key === this.valueKey ? this.value : {};
    const otherwise = error ? "No answer" : "Loading…";
    const value = answer ? spokenValue(answer, layer, classes) : otherwise;
    this.part("series-value").textContent = timeBar.stretch ? value : "No data";
    const when = `${classes.length ? `${title} At` : `${title} at`} ${timeBar.spoken()} UTC`;
    this.part("series-time").textContent = error ? `${when}: ${error.message}` : when;

    const isPending = this.series?.key !== this.seriesKey;
    const isOfThisPlace = this.plotted === this.plotKey;
    this.part("series-waiting").hidden = !isPending;
    this.part("series").style.visibility = isOfThisPlace && this.series.answer ? "" : "hidden";
    this.part("series").style.opacity = isPending ? 0.35 : "";
    if (!isOfThisPlace) {
      this.part("series-about").textContent = "Predicting this place through the span of the time bar.";
    }
    this.showLinks(answer);
  }

  showLinks(answer) {
    const { point, setup, address, timeBar } = this.page;
    const name = address.get("station");
    const station = this.part("station");
    station.hidden = !name;
    station.textContent = `The page of station ${name}`;
    station.href = setup.station_page.replace("STATION", () => asStep(name ?? ""));

    const base = this.part("base-station");
    const height = (answer ?? (this.series?.placeKey === this.placeKey && this.series.answer))?.height;
    base.hidden = !setup.base_station || height === undefined;
    const time = setup.lasting ? { time: timeBar.time } : {};
    base.href = `${setup.base_station}?${new URLSearchParams({ ...point, height: Math.round(height), ...time })}`;
  }

  async drawSeries() {
    const { answer: series, error } = this.series;
    const { plotKey } = this;
    if (error) {
      this.part("series-about").textContent = error.message;
      this.plotted = plotKey;
      return;
    }

    const { layer, setup, timeBar } = this.page;
    const { values, sigma } = columnsFor(series, layer);
    const { title, classes, meaning } = setup.layers[layer];
    const isWet = ["zwd", "pwv"].includes(layer);
    const marker = { type: "line", yref: "paper", y0: 0, y1: 1, x0: timeBar.time, x1: timeBar.time };
    const pieces = piecesOf(series, values, sigma);
    await Plots.draw(this.part("series"), tracesOf(pieces, isWet ? 0 : -Infinity), {
      height: 170,
      margin: { l: 4, r: 4, t: 6, b: 4 },
      showlegend: false,
      dragmode: false,
      xaxis: { type: "date", nticks: 5, showgrid: false },
      yaxis: { nticks: 5 },
      shapes: [{ ...marker, line: { color: MARK_COLOUR, width: 1.5 } }, ...forecastShade(series)],
    });

    this.plotted = plotKey;

    const lacksPressure = isWet &&
      series.zwd_sigma_m.every((sigmaM, index) => sigmaM > 1.5 * series.ztd_sigma_m[index]);
    const sentences = [
      `At ${series.latitude}°, ${series.longitude}°, ${Math.round(series.height)} m above the ellipsoid.`,
      classes.length ? meaning : `${title} in mm.`,
      ...classes.slice(1).map(([metres, words]) => `From ${spokenNumber(1000 * metres)} mm it is ${words}.`),
    ];
    if (sigma) {
      sentences.push("The ± is one standard deviation; the plot shows the 95 % range, about twice that.");
    }
    if (series.thinned) {
      sentences.push(`The plot is thinned to ${values.length} times: zoom the time bar for more.`);
    }
    if (series.forecast.at(-1)) {
      sentences.push("The shaded hours are forecast.");
    }
    if (series.extrapolated) {
      sentences.push("This place lies outside the stations, or far above or below them.");
    }
    if (lacksPressure) {
      sentences.push("Most of the uncertainty is that of the air pressure: add a weather model or a barometer.");
    }
    this.part("series-about").textContent = sentences.join(" ");
  }
}

/** A name as one step of an address, as `StationName` in views/stations.py writes it. */
function asStep(name) {
  const troublesome = /^\.\.?$/.test(name) ? /\./g : /[%/\n]/g;
  const escaped = name.replace(troublesome, (letter) => `%${letter.charCodeAt(0).toString(16).padStart(2, "0")}`);
  return encodeURIComponent(escaped);
}

function outcomeOf(request) {
  return request.then((answer) => ({ answer }), (error) => ({ error }));
}

/** Words the layer's value in an answer for one time. A layer that is read by classes leads with the class. */
function spokenValue(answer, layer, classes) {
  const { values: [value], sigma } = columnsFor(answer, layer);
  if (value === null) {
    return classes.length ? "No station can serve" : "No value here";
  }

  const words = classes.findLast(([metres]) => 1000 * metres <= value)?.[1];
  const lead = words ? `${words[0].toUpperCase()}${words.slice(1)}: ` : "";
  return `${lead}${spokenNumber(value, 1)}${sigma ? ` ± ${spokenNumber(sigma[0], 1)} mm (1σ)` : " mm"}`;
}

function forecastShade({ time, forecast }) {
  const first = forecast.indexOf(true);
  const shade = { type: "rect", yref: "paper", y0: 0, y1: 1, fillcolor: "rgba(230, 159, 0, 0.18)", line: { width: 0 } };
  return first > 0 ? [{ ...shade, x0: time[first - 1], x1: time.at(-1) }] : [];
}

/** Takes a layer's values and their sigmas, in millimetres. The values are null where the layer has none. */
function columnsFor(series, layer) {
  const millimetres = (key) => series[key]?.map((metres) => metres && Math.round(metres * 1e4) / 10) ?? null;
  const values = millimetres(`${layer}_m`) ?? series.time.map(() => null);
  return { values, sigma: millimetres(`${sigmaLayerOf(layer)}_m`) };
}

/** The name that a layer's sigma has, if it has one. */
export function sigmaLayerOf(layer) {
  return AS_SURE_AS_TOTAL.includes(layer) ? "ztd_sigma" : `${layer}_sigma`;
}

/** The series as lists of {time, value, sigma}, with a new list after each gap. */
function piecesOf(series, values, sigmas) {
  const pieces = [];
  series.time.forEach((time, at) => {
    if (!at || series.after_gap[at] || values[at] === null || values[at - 1] === null) {
      pieces.push([]);
    }
    pieces.at(-1).push({ time, value: values[at], sigma: sigmas?.[at] ?? 0 });
  });
  return pieces.filter(([first]) => first.value !== null);
}

/** A line in a band for each piece, or a dot with a bar for a lone epoch. The 95 % range stops at `least`. */
function tracesOf(pieces, least) {
  const above = ({ sigma }) => SIGMAS_IN_BAND * sigma;
  const below = (row) => Math.min(above(row), Math.max(row.value - least, 0));
  const traceOf = (parts) => {
    const rows = parts.flatMap((part) => [...part, { time: null, value: null }]);
    return { type: "scatter", mode: "lines", x: rows.map((row) => row.time), y: rows.map((row) => row.value) };
  };

  const lines = pieces.filter((piece) => piece.length > 1);
  const lone = pieces.filter((piece) => piece.length === 1).flat();
  const outlines = lines.map((piece) => [
    ...piece.map((row) => ({ ...row, value: row.value + above(row) })),
    ...piece.map((row) => ({ ...row, value: row.value - below(row) })).reverse(),
  ]);
  const band = { fill: "toself", fillcolor: "rgba(43, 140, 203, 0.25)", line: { width: 0 }, hoverinfo: "skip" };
  const centre = { line: { color: LINE_COLOUR, width: 1.5 }, hovertemplate: "%{x}<br>%{y} mm<extra></extra>" };
  const bars = { array: lone.map(above), arrayminus: lone.map(below), symmetric: false, thickness: 1, width: 0 };
  return [
    { ...traceOf(outlines), ...band },
    { ...traceOf(lines), ...centre },
    { ...traceOf([lone]), ...centre, mode: "markers", error_y: bars },
  ];
}
