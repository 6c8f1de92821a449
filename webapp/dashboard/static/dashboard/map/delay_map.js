// The delay map: a layer on the ground or on a level surface, with the stations' own values and a point's series.

import { pointMarks, stationAt, stationMarks, stationsOf, troubleMarks, valueMarks } from "./marks.js";
import { ColourScale } from "./palettes.js";
import { RunFacts } from "./run_facts.js";
import { RunMap } from "./run_map.js";
import { SaveMenu } from "./save_menu.js";
import { SeriesCard } from "./series.js";
import { Timeline, toIso } from "./timeline.js";

// A map is drawn quickly first, and finer once nothing has changed for this long.
const REFINE_AFTER_MS = 450;

export class DelayMap extends RunMap {
  constructor(root, setup) {
    super(root, setup);
    this.series = new SeriesCard(this);
    this.facts = new RunFacts(this);
    this.saveMenu = new SaveMenu(this);
    this.listen();
    this.start();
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
      const timeline = new Timeline(this.setup.timeline, this.hasForecast);
      const wasForecast = this.timeBar.stretch?.kind === "forecast";
      this.timeBar.setTimeline(timeline, wasForecast ? timeline.newest : this.timeBar.moment);
      this.showTime();
    });

    this.map.on("pick", ({ pixel, ...place }) => {
      const station = stationAt(this.map.view, [...(this.shown?.stations ?? []), ...this.network], pixel);
      const { latitude, longitude } = station ?? place;
      this.change({ latitude, longitude, station: station?.name ?? "" });
    });
    this.map.on("found", ({ name, latitude, longitude, isStation }) => {
      this.change({ latitude, longitude, station: isStation ? name : "" });
    });
    this.part("close-point").addEventListener("click", () => {
      this.change({ latitude: "", longitude: "", station: "" });
      this.map.element.focus({ preventScroll: true });
    });
    this.part("place").addEventListener("submit", (event) => {
      event.preventDefault();
      const { latitude, longitude } = event.target.elements;
      this.change({ latitude: latitude.value, longitude: longitude.value, station: "" });
    });
  }

  get layer() {
    const asked = this.address.get("layer");
    return Object.hasOwn(this.setup.layers, asked) ? asked : "zwd";
  }

  get title() {
    return this.setup.layers[this.layer].title;
  }

  get fit() {
    return this.address.get("fit") === "run" ? "run" : "moment";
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

  /** The span that a mean, a colour scale and a series are taken over. It begins no later than the last data. */
  get span() {
    const { spanText: { start, end }, timeline } = this.timeBar;
    const newest = toIso(timeline.newest);
    return { start: start > newest ? newest : start || toIso(timeline.first), end };
  }

  /** What the API is asked for the map at a time. It has the span only if the map depends on that. */
  questionAt(moment, fit = this.fit) {
    const { layer, surface } = this;
    const span = this.setup.record && (layer === "departure" || fit === "run") ? this.span : {};
    const forecast = moment > this.timeBar.timeline.newest || "";
    return { layer, time: toIso(moment), bounds: this.map.restView.boundsText, ...surface, fit, forecast, ...span };
  }

  /** Whether the frame on the map is the one that would be drawn now: of this question, view and record. */
  get isCurrent() {
    const { shown, map, setup } = this;
    return !this.isStale && shown.ground === map.ground && shown.version === setup.record?.version;
  }

  ask(question, detail) {
    return this.answers.get(`${this.setup.api}levels/`, { ...question, detail });
  }

  prepare(moment) {
    return Promise.all([this.ask(this.questionAt(moment), "quick"), this.point && this.series.askValue(moment)]);
  }

  change(changes) {
    const drawn = super.change(changes);
    this.showControls();
    this.series.refresh();
    return drawn;
  }

  showWhatIsStale() {
    super.showWhatIsStale();
    this.series?.showWhatIsStale();
    this.facts?.show();
  }

  async draw() {
    clearTimeout(this.refineTimer);
    if (this.isCurrent) {
      await this.mark();
    } else {
      const { restView: view, ground } = this.map;
      const question = this.questionAt(this.timeBar.moment);
      await this.show(await this.fetchFrame({ question, view, ground, detail: "quick" }));
    }

    if (!this.timeBar.isPlaying) {
      this.facts.catchUp();
      this.refineTimer = setTimeout(() => this.refine(), REFINE_AFTER_MS);
    }
  }

  /** Sharpens a quick map, and keeps its colours. Does nothing if the map has changed when the answer comes. */
  async refine() {
    const { shown: quick, map: { troubles } } = this;

    // The mean that a departure starts from takes many maps, and is not worth four times as many.
    if (!this.isCurrent || quick.detail !== "quick" || quick.layer === "departure") {
      return;
    }
    try {
      const fine = await this.fetchFrame({ ...quick, detail: "fine" });
      if (this.shown === quick && this.isCurrent) {
        await this.show(fine);
      }
      troubles.succeeded("detail");
    } catch (error) {
      troubles.report("detail", error, { lead: "The map could not be sharpened.", retry: () => this.refine() });
    }
  }

  /** Makes the frame that answers a question. `ground` is the promise of the view's relief. Nothing is drawn. */
  async fetchFrame({ question, view, ground, detail, scale }) {
    const version = this.setup.record?.version;
    const [answer, relief] = await Promise.all([this.ask(question, detail), ground]);
    const { layer } = answer;
    const { kind, title, classes } = this.setup.layers[layer];
    scale ??= new ColourScale(kind, answer.range_m, classes);

    const asked = { question, view, ground, detail, version };
    const stations = stationsOf(answer.stations);
    return this.frameOf({ ...asked, layer, title, answer, lattice: answer, relief, scale, stations });
  }

  async show(frame) {
    await super.show(frame);
    this.root.dataset.detail = this.shown?.detail ?? "";
  }

  /** What the page marks on any frame: the picked point, and the stations of the run whose facts it has. */
  get overlay() {
    return { point: this.point, run: this.setup.run, stations: this.stations };
  }

  marksOf({ view, stations, scale, answer }, overlay = this.overlay) {
    const network = answer.run === overlay.run ? overlay.stations : [];
    const heard = new Set(stations.map((station) => station.name));
    const silent = network.filter((station) => !heard.has(station.name));

    // A station may have data where the layer has no value.
    const hasValue = (station) => Number.isFinite(station.millimetres);
    return [
      ...troubleMarks(view, network),
      stationMarks(view, stations.filter((station) => !hasValue(station))),
      ...valueMarks(view, stations.filter(hasValue), silent, scale),
      pointMarks(view, "Point", overlay.point ? [overlay.point] : [], "circle", 13),
    ];
  }

  showControls() {
    const { height } = this.surface;
    this.part("layer").value = this.layer;
    this.part("meaning").textContent = this.setup.layers[this.layer].meaning;
    this.part("forecast").checked = this.hasForecast;
    this.part("fit").value = this.fit;
    this.part("surface").value = height ? "level" : "terrain";
    this.part("height").closest("label").hidden = !height;

    this.showLinks();
  }

  /** An export starts from the map's own question. A link may name a format, in `data-export`. */
  showLinks() {
    const { moment, timeline, spanText } = this.timeBar;
    const { layer, time, bounds, height, forecast, start, end } = { ...spanText, ...this.questionAt(moment, "moment") };
    for (const link of document.querySelectorAll("a[data-export]")) {
      const choices = { format: link.dataset.export, layer, time, forecast, bounds, height, start, end };
      link.search = new URLSearchParams(Object.entries(choices).filter(([, value]) => value));
    }

    // A run's other pages show no forecast.
    for (const link of document.querySelectorAll("a[data-at-time]")) {
      link.search = new URLSearchParams({ time: toIso(Math.min(moment, timeline.newest)) });
    }
  }
}
