// The delay map: a layer on the ground or on a level surface, with the stations' own values and a point's series.

import { pointMarks, stationsOf, troubleMarks, valueMarks } from "./marks.js";
import { ColourScale } from "./palettes.js";
import { getJson } from "./requests.js";
import { RunMap } from "./run_map.js";
import { SaveMenu } from "./save_menu.js";
import { SeriesCard } from "./series.js";

// A map is drawn quickly first, and finer once nothing has changed for this long.
const REFINE_AFTER_MS = 450;
const MOST_NAMED_STATIONS = 3;

export class DelayMap extends RunMap {
  constructor(root, setup) {
    super(root, setup);
    this.series = new SeriesCard(root, setup);
    this.saveMenu = new SaveMenu(this);
    this.listen();
    this.refresh();
  }

  listen() {
    this.part("layer").addEventListener("change", ({ target }) => this.change({ layer: target.value }));
    this.part("fit").addEventListener("change", ({ target }) => this.change({ fit: target.value }));
    this.part("surface").addEventListener("change", ({ target }) => {
      const height = target.value === "level" ? this.setup.level_m : "";
      this.part("height").value = height;
      this.change({ height });
    });

    this.part("forecast").addEventListener("change", ({ target }) => {
      this.address.change({ forecast: target.checked === this.setup.live ? "" : target.checked });
      this.setTimes();
      this.refresh();
    });

    this.map.on("pick", ({ latitude, longitude }) => this.change({ latitude, longitude }));
    this.part("close-point").addEventListener("click", () => {
      this.change({ latitude: "", longitude: "" });
      this.map.element.focus({ preventScroll: true });
    });
    this.part("place").addEventListener("submit", (event) => {
      event.preventDefault();
      const { latitude, longitude } = event.target.elements;
      this.change({ latitude: latitude.value, longitude: longitude.value });
    });
  }

  get layer() {
    const asked = this.address.get("layer");
    return Object.hasOwn(this.setup.layers, asked) ? asked : "zwd";
  }

  /** The frames of a video are there to be compared. */
  get fit() {
    return this.saveMenu.isFilming || this.address.get("fit") === "run" ? "run" : "moment";
  }

  get surface() {
    const height = this.address.get("height");
    return height ? { height } : { surface: "terrain" };
  }

  /** The place that is picked, or null. */
  get point() {
    const latitude = parseFloat(this.address.get("latitude"));
    const longitude = parseFloat(this.address.get("longitude"));
    return Number.isFinite(latitude + longitude) ? { latitude, longitude } : null;
  }

  /** What the API is asked for the map as it should be now. */
  get question() {
    const bounds = this.map.restView.boundsText;
    const forecast = this.timeBar.isForecast || "";
    return { layer: this.layer, time: this.timeBar.time, bounds, ...this.surface, fit: this.fit, forecast };
  }

  /** The same for two maps that would look alike. */
  get key() {
    return JSON.stringify([this.setup.run, this.question]);
  }

  async draw() {
    clearTimeout(this.refineTimer);
    this.showControls();
    this.showTroubled();

    const view = this.map.restView;
    const key = this.key;
    if (key !== this.shownKey || view !== this.shown?.view || this.map.ground !== this.shownGround) {
      await this.fetchAndPaint("quick", () => true);
    } else {
      await this.mark();
    }

    const place = this.point && { ...this.point, ...this.surface, forecast: this.hasForecast || "" };
    this.series.show(place, this.layer, this.timeBar.time);
    if (!this.timeBar.isPlaying && !this.saveMenu.isFilming) {
      this.refineTimer = setTimeout(() => this.refine().catch((error) => this.map.report(error)), REFINE_AFTER_MS);
    }
  }

  /** Does nothing if the map has changed by the time that the answer comes. */
  async refine() {
    const key = this.key;
    const isCurrent = () => key === this.shownKey && key === this.key;

    // The mean that a departure starts from takes many maps, and is not worth four times as many.
    if (this.root.dataset.detail === "quick" && this.layer !== "departure" && isCurrent()) {
      await this.fetchAndPaint("fine", isCurrent);
    }
  }

  async fetchAndPaint(detail, isWanted) {
    const { restView: view, ground } = this.map;
    const { question, key } = this;
    const [answer, relief] = await Promise.all([getJson(`${this.setup.api}levels/`, { ...question, detail }), ground]);
    if (!isWanted()) {
      return;
    }

    // The colours of the quick map stay, so that the fine one only sharpens it.
    const { kind, title, classes } = this.setup.layers[answer.layer];
    const keptScale = detail === "fine" ? this.shown.scale : this.saveMenu.scale;
    const scale = keptScale ?? new ColourScale(kind, answer.range_m, classes);
    const stations = stationsOf(answer.stations).filter((station) => Number.isFinite(station.millimetres));
    this.shownKey = key;
    this.shownGround = ground;
    this.paint({ view, relief, lattice: answer, scale, answer, stations, title });
    await this.mark();
    this.root.dataset.detail = detail;
  }

  mark() {
    const { view, stations, scale } = this.shown;
    const heard = new Set(stations.map((station) => station.name));
    const silent = this.stations.filter((station) => !heard.has(station.name));
    return this.map.mark([
      ...troubleMarks(view, this.stations),
      ...valueMarks(view, stations, silent, scale),
      pointMarks(view, "Point", this.point ? [this.point] : [], "circle", 13),
    ], view);
  }

  /** The key to the red rings. */
  showTroubled() {
    const names = this.stations.filter((station) => station.trouble).map((station) => station.name);
    const who = names.length > MOST_NAMED_STATIONS ? `${names.length} stations` : names.join(", ");
    const link = this.part("troubled");
    link.parentElement.hidden = !names.length;
    link.textContent = `${who} ${names.length === 1 ? "needs" : "need"} a look`;
    link.href = this.setup.health;
  }

  showControls() {
    const { height, bounds } = this.question;
    const time = this.timeBar.isForecast ? this.setup.times.at(-1) : this.timeBar.time; // forecasts are not exported
    this.part("layer").value = this.layer;
    this.part("meaning").textContent = this.setup.layers[this.layer].meaning;
    this.part("forecast").checked = this.hasForecast;
    this.part("fit").value = this.fit;
    this.part("surface").value = height ? "level" : "terrain";
    this.part("height").closest("label").hidden = !height;
    this.part("export").search = new URLSearchParams({ time, bounds, ...(height ? { height } : {}) });
  }
}
