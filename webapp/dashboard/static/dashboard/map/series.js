// The card of one point: its delay through the run, with the 95 % band.

import { MARK_COLOUR, spokenNumber } from "./palettes.js";
import { getJson } from "./requests.js";

const LINE_COLOUR = "#2b8ccb";
const SIGMAS_IN_BAND = 1.96;
// These are the total delay less a model.
const AS_SURE_AS_TOTAL = ["residual", "gnss_less_model"];

export class SeriesCard {
  constructor(root, setup) {
    this.part = (name) => root.querySelector(`[data-${name}]`);
    this.setup = setup;
  }

  /** `place` has latitude, longitude, and the surface or height; null closes the card. */
  async show(place, layer, time) {
    this.part("point").hidden = !place;
    if (!place) {
      return;
    }

    const key = JSON.stringify([this.setup.run, place]);
    if (this.key !== key) {
      this.key = key;
      this.answer = getJson(`${this.setup.api}series/`, place);
      this.part("place").elements.latitude.value = place.latitude;
      this.part("place").elements.longitude.value = place.longitude;
      this.showWaiting(true);
    }

    try {
      const series = await this.answer;
      if (this.key === key) {
        this.showWaiting(false);
        await this.draw(series, layer, time);
      }
    } catch (error) {
      if (this.key === key) {
        this.key = null;
        this.showWaiting(false);
        this.part("series").style.visibility = "hidden";
        this.part("series-about").textContent = error.message;
      }
    }
  }

  /** What is on the card belongs to the place before, until the answer comes. */
  showWaiting(isWaiting) {
    this.part("series-waiting").hidden = !isWaiting;
    this.part("series").style.visibility = isWaiting ? "hidden" : "";
    this.part("series-value").textContent = isWaiting ? "Loading…" : "";
    if (isWaiting) {
      this.part("series-about").textContent = "Predicting this place at each time of the run.";
    }
  }

  async draw(series, layer, time) {
    const { name, values, sigma } = columnsFor(series, layer);
    const isWet = ["zwd", "pwv"].includes(name);
    const away = series.time.map((own) => Math.abs(Date.parse(own) - Date.parse(time)));
    const now = away.indexOf(Math.min(...away));
    const error = sigma ? ` ± ${spokenNumber(sigma[now], 1)}` : "";
    this.part("series-value").textContent = `${spokenNumber(values[now], 1)}${error} mm${sigma ? " (1σ)" : ""}`;

    if (this.setup.base_station) {
      const place = { latitude: series.latitude, longitude: series.longitude, height: Math.round(series.height) };
      this.part("base-station").href = `${this.setup.base_station}?${new URLSearchParams(place)}`;
    }

    const marker = { type: "line", yref: "paper", y0: 0, y1: 1, x0: time, x1: time };
    await Plots.draw(this.part("series"), tracesOf(series, values, sigma, isWet ? 0 : -Infinity), {
      height: 190,
      margin: { l: 4, r: 4, t: 6, b: 4 },
      showlegend: false,
      dragmode: false,
      xaxis: { nticks: 5, showgrid: false },
      yaxis: { nticks: 5 },
      shapes: [{ ...marker, line: { color: MARK_COLOUR, width: 1.5 } }, ...forecastShade(series)],
    });

    const lacksPressure = isWet &&
      series.zwd_sigma_m.every((own, index) => own > 1.5 * series.ztd_sigma_m[index]);
    const sentences = [
      `At ${series.latitude}°, ${series.longitude}°, ${Math.round(series.height)} m above the ellipsoid.`,
      `${this.setup.layers[name].title} in mm.`,
    ];
    if (sigma) {
      sentences.push("The ± is one standard deviation; the plot shows the 95 % range, about twice that.");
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

function forecastShade({ time, forecast }) {
  const first = forecast.indexOf(true);
  const shade = { type: "rect", yref: "paper", y0: 0, y1: 1, fillcolor: "rgba(230, 159, 0, 0.18)", line: { width: 0 } };
  return first > 0 ? [{ ...shade, x0: time[first - 1], x1: time.at(-1) }] : [];
}

/** In millimetres. A layer of sigma shows the quantity that it belongs to; one with no series, the wet delay. */
function columnsFor(series, layer) {
  const millimetres = (key) => series[key]?.map((metres) => Math.round(metres * 1e4) / 10) ?? null;
  const quantity = layer.replace("_sigma", "");
  const name = `${quantity}_m` in series ? quantity : "zwd";
  const sigmaKey = AS_SURE_AS_TOTAL.includes(name) ? "ztd_sigma_m" : `${name}_sigma_m`;
  return { name, values: millimetres(`${name}_m`), sigma: millimetres(sigmaKey) };
}

/** The 95 % range stops at `least`. */
function tracesOf(series, values, sigma, least) {
  const trace = { type: "scatter", mode: "lines", x: series.time };
  const centre = { ...trace, y: values, line: { color: LINE_COLOUR }, hovertemplate: "%{y} mm<extra></extra>" };
  const above = sigma?.map((own) => SIGMAS_IN_BAND * own);
  const below = above?.map((own, index) => Math.min(own, Math.max(values[index] - least, 0)));

  // Nothing is known between epochs that lie days apart.
  if (!series.continuous || values.length === 1) {
    const bars = sigma && { array: above, arrayminus: below, symmetric: false, thickness: 1, width: 0 };
    return [{ ...centre, mode: "markers", error_y: bars ?? {} }];
  }
  if (!sigma) {
    return [centre];
  }

  const edge = (sign, widths) => ({
    ...trace,
    y: values.map((value, index) => value + sign * widths[index]),
    line: { width: 0 },
    hoverinfo: "skip",
  });
  return [edge(-1, below), { ...edge(1, above), fill: "tonexty", fillcolor: "rgba(43, 140, 203, 0.25)" }, centre];
}
