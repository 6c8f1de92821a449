// The delay map and the what-if map. Their state is the page's address, so any view can be shared.
"use strict";

const ANCHORS = { ppp: "point positioning", product: "a zenith-delay product", wvr: "a radiometer", sounding: "soundings", model: "the model alone" };
const millimetres = (metres) => metres.map((value) => Math.round(value * 1e4) / 10);

class DelayMap {
  constructor(root) {
    this.part = (name) => root.querySelector(`[data-${name}]`);
    this.setup = JSON.parse(root.querySelector("script").textContent);
    this.state = new URLSearchParams(location.search);
    this.canvas = this.part("canvas");
    const frame = this.setup.times.indexOf(this.state.get("time"));
    if (frame >= 0) this.part("time").value = frame;
    this.part("height").value = this.state.get("height") ?? "";
    this.part("time").addEventListener("input", () => this.set({ time: this.setup.times[this.part("time").value] }));
    this.part("height").addEventListener("change", (event) => event.target.reportValidity() && this.set({ height: event.target.value }));
    this.part("place").addEventListener("submit", (event) => {
      event.preventDefault();
      this.choose(+event.target.elements.latitude.value, +event.target.elements.longitude.value);
    });
    matchMedia("screen and (prefers-color-scheme: dark)").addEventListener("change", () => this.refresh());
  }

  set(changes) {
    for (const [key, value] of Object.entries(changes)) {
      this.state.delete(key);
      for (const one of [value].flat()) if (one !== "") this.state.append(key, one);
    }
    history.replaceState(null, "", `?${this.state}`);
    return this.refresh();
  }

  address(route, keys) {
    const query = new URLSearchParams([...this.state].filter(([key]) => keys.includes(key)));
    return `${this.setup.api}${route}/${query.size ? "?" : ""}${query}`;
  }

  async get(address, status) {
    const response = await fetch(address).catch(() => null);
    const answer = await response?.json().catch(() => null);
    if (response?.ok) return answer;
    status.textContent = answer ? `${answer.error.message} ${answer.error.remedy}` : "The server does not answer.";
    return null;
  }

  // One request at a time: a slider that moves meanwhile is caught up with afterwards.
  async refresh() {
    this.stale = true;
    if (this.busy) return;
    this.busy = true;
    while (this.stale) {
      this.stale = false;
      const address = this.mapAddress();
      const map = await this.get(address, this.part("about"));
      if (!map) continue;
      this.part("api").href = address;
      this.part("api").firstElementChild.textContent = `GET ${decodeURIComponent(address)}`;
      this.part("time").setAttribute("aria-valuetext", map.time);
      await this.show((this.map = map));
    }
    this.busy = false;
  }

  async paint(map, title, colours, marks, remark = "") {
    const [x, y, card] = [map.longitude, map.latitude, Plots.colour("card")];
    const edges = (axis) => [1.5 * axis[0] - 0.5 * axis[1], 1.5 * axis.at(-1) - 0.5 * axis.at(-2)];
    const rgb = [1, 3, 5].map((at) => parseInt(card.slice(at, at + 2), 16));
    const veil = { type: "heatmap", x, y, z: map.support, zmin: 0, zmax: 1, zsmooth: "best", showscale: false, hoverinfo: "skip", meta: "outline" };
    const data = [
      { type: "heatmap", name: `${title} (mm)`, x, y, z: map.values_m.map(millimetres), coloraxis: "coloraxis", zsmooth: "best", hovertemplate: "%{z} mm<br>%{y:.3f}°, %{x:.3f}°<extra></extra>" },
      { ...veil, colorscale: [[0, `rgba(${rgb},0.92)`], [1, `rgba(${rgb},0)`]] },
      { type: "scatter", x: this.setup.outline.longitude, y: this.setup.outline.latitude, mode: "lines", line: { color: Plots.colour("ink"), width: 0.8 }, hoverinfo: "skip", meta: "outline" },
      ...marks,
    ];
    const axis = (text, range) => ({ title: { text }, range, constrain: "domain", showgrid: false, zeroline: false });
    const first = !this.canvas.data;
    await Plots.draw(this.canvas, data, {
      height: this.canvas.clientHeight,
      showlegend: false,
      uirevision: "kept",
      hoverdistance: 8,
      coloraxis: { ...colours, colorbar: { title: { text: "mm" }, thickness: 14, len: 0.8 } },
      xaxis: axis("Longitude (°)", edges(x)),
      yaxis: { ...axis("Latitude (°)", edges(y)), scaleanchor: "x", scaleratio: 1 / Math.cos(((y[0] + y.at(-1)) * Math.PI) / 360) },
    });
    if (first) this.canvas.on("plotly_click", ({ points: [point] }) => this.choose(+point.y.toFixed(4), +point.x.toFixed(4), point.customdata));
    const time = map.time.slice(0, 19).replace("T", " ");
    this.part("about").textContent = `${map.simulated ? "Simulated. " : ""}${title} at ${time} UTC. Surface: ${map.surface}. Level set by ${ANCHORS[map.anchor]}. The colour fades far from the stations.${remark}`;
  }

  stationMarks({ name, latitude, longitude }, marker, hover) {
    const size = name.length > 300 ? 5 : name.length > 30 ? 8 : 12;
    const line = { color: "#fff", width: size > 5 ? 1.5 : 0.5 };
    return { type: "scatter", name: "Stations", mode: "markers", x: longitude, y: latitude, text: name.map(Plots.text), customdata: name, marker: { size, line, ...marker }, hovertemplate: `%{text}${hover}<extra></extra>` };
  }
}

class Layers extends DelayMap {
  constructor(root) {
    super(root);
    this.part("layer").value = this.state.get("layer") ?? "zwd";
    this.part("layer").addEventListener("change", (event) => this.set({ layer: event.target.value }));
    this.part("play").addEventListener("click", () => this.play());
    this.refresh();
  }

  mapAddress() {
    return this.address("map", ["layer", "time", "height", "bounds"]);
  }

  choose(latitude, longitude) {
    this.set({ latitude, longitude });
  }

  async play() {
    const [button, slider] = [this.part("play"), this.part("time")];
    this.playing = !this.playing;
    button.textContent = this.playing ? "Pause" : "Play";
    while (this.playing) {
      slider.value = (+slider.value + 1) % this.setup.times.length;
      await Promise.all([this.set({ time: this.setup.times[slider.value] }), new Promise((done) => setTimeout(done, 350))]);
    }
  }

  async show(map) {
    const [low, high] = millimetres(map.range_m);
    const size = Math.max(Math.abs(low), Math.abs(high));
    const colours = map.layer === "residual" && low * high < 0 ? { colorscale: "RdBu", cmin: -size, cmax: size } : { colorscale: map.layer.endsWith("sigma") ? "Cividis" : "Viridis", cmin: low, cmax: high };
    const middle = (axis) => +((axis[0] + axis.at(-1)) / 2).toFixed(4);
    const [latitude, longitude] = ["latitude", "longitude"].map((key) => +(this.state.get(key) ?? middle(map[key])));
    const stations = this.stationMarks(map.stations, { color: millimetres(map.stations.value_m), coloraxis: "coloraxis" }, ": %{marker.color} mm at its own height");
    const cross = { type: "scatter", mode: "markers", x: [longitude], y: [latitude], marker: { symbol: "x", size: 12, color: "#d55e00", line: { color: "#fff", width: 1 } }, hoverinfo: "skip", meta: "outline" };
    await this.paint(map, this.setup.layers[map.layer], colours, [stations, cross], " Each dot has the value at its own height.");
    this.showSeries(map.layer.replace("_sigma", ""), latitude, longitude);
  }

  async showSeries(layer, latitude, longitude) {
    const height = this.state.get("height");
    const address = `${this.setup.api}series/?${new URLSearchParams({ latitude, longitude, ...(height ? { height } : {}) })}`;
    if (this.seriesAddress !== address) [this.seriesAddress, this.series] = [address, this.get(address, this.part("series-about"))];
    const series = await this.series;
    if (!series || this.seriesAddress !== address) return;
    const [values, sigma] = [series[`${layer}_m`], series[`${layer === "residual" ? "ztd" : layer}_sigma_m`]];
    const edge = (sign) => millimetres(values.map((value, i) => value + sign * 1.96 * sigma[i]));
    const trace = { type: "scatter", mode: "lines", x: series.time };
    const now = { type: "line", yref: "paper", y0: 0, y1: 1, x0: this.map.time, x1: this.map.time, line: { color: "#d55e00", width: 1 } };
    const centre = { ...trace, y: millimetres(values), name: "At the cross", line: { color: "#0072b2" } };
    const traces = series.continuous
      ? [
          { ...trace, y: edge(-1), line: { width: 0 }, showlegend: false, hoverinfo: "skip" },
          { ...trace, y: edge(1), name: "95 % band", line: { width: 0 }, fill: "tonexty", fillcolor: "rgba(0,114,178,0.25)", hoverinfo: "skip" },
          { ...centre, mode: values.length < 40 ? "lines+markers" : "lines" },
        ]
      : [{ ...centre, name: "At the cross, with 95 % bars", showlegend: true, mode: "markers", error_y: { array: millimetres(sigma.map((one) => 1.96 * one)), thickness: 1, width: 0 } }];
    Plots.draw(this.part("series"), traces, { xaxis: { title: { text: "Time (UTC)" } }, yaxis: { title: { text: `${this.setup.layers[layer]} (mm)` } }, shapes: [now] });
    const noPressure = ["zwd", "pwv"].includes(layer) && series.zwd_sigma_m.every((one, i) => one > 1.5 * series.ztd_sigma_m[i]);
    const advice = noPressure ? " Most of the uncertainty is that of the air pressure: add a barometer's readings to narrow it." : "";
    Object.entries({ latitude, longitude }).forEach(([key, value]) => (this.part("place").elements[key].placeholder = value));
    this.part("series-about").textContent = `At ${latitude}°, ${longitude}°, ${Math.round(series.height)} m${series.extrapolated ? ", which is extrapolated" : ""}.${advice} Click anywhere on the map for another point.`;
  }
}

class WhatIf extends DelayMap {
  constructor(root) {
    super(root);
    this.part("reset").addEventListener("click", () => this.set({ add: [], remove: [] }));
    this.part("suggest").addEventListener("click", () => this.choose(this.map.suggestion.latitude, this.map.suggestion.longitude));
    this.part("name").addEventListener("submit", (event) => {
      event.preventDefault();
      const name = event.target.elements.station.value.trim();
      if (this.map.stations.name.includes(name)) this.choose(0, 0, name);
      else this.part("about").textContent = `There is no station ${name}.`;
    });
    this.refresh();
  }

  mapAddress() {
    return this.address("what-if", ["add", "remove", "time", "height", "bounds"]);
  }

  choose(latitude, longitude, station) {
    const removed = this.state.getAll("remove");
    if (station === undefined) this.set({ add: [...this.state.getAll("add"), `${latitude},${longitude}`] });
    else this.set({ remove: removed.includes(station) ? removed.filter((name) => name !== station) : [...removed, station] });
  }

  async show(map) {
    const [cmin, cmax] = millimetres(map.range_m);
    const [removed, added] = [this.state.getAll("remove"), this.state.getAll("add").map((place) => place.split(",").map(Number))];
    const gone = map.stations.name.map((name) => removed.includes(name));
    const mark = (name, places, symbol) => ({ type: "scatter", name, mode: "markers", x: places.map((p) => p[1]), y: places.map((p) => p[0]), marker: { symbol, size: 15, color: "#d55e00", line: { color: "#fff", width: 1 } }, hovertemplate: `${name}<extra></extra>` });
    await this.paint(map, "Sigma of the total delay", { colorscale: "Cividis", cmin, cmax }, [
      this.stationMarks(map.stations, { color: gone.map((off) => (off ? "#d55e00" : "#000")), symbol: gone.map((off) => (off ? "x" : "circle")) }, ""),
      mark("Added", added, "diamond"),
      mark("Suggested", [[map.suggestion.latitude, map.suggestion.longitude]], "star"),
    ]);
    const now = added.length + removed.length ? `goes from ${map.sigma_before_mm} to ${map.sigma_after_mm} mm` : `is ${map.sigma_before_mm} mm`;
    this.part("effect").textContent = `Inside the network the sigma ${now}. The best site for the next station is ${map.suggestion.latitude.toFixed(2)}°, ${map.suggestion.longitude.toFixed(2)}°.`;
  }
}

for (const root of document.querySelectorAll("section[data-map]")) new (root.dataset.map === "delay" ? Layers : WhatIf)(root);
