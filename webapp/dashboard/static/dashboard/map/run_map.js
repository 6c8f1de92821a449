// What the maps of a run and of a record share: the base map, the time bar, the colours, and the state in the address.
//
// The controls and the address say what is asked for. What is drawn is one frame, `shown`, which never changes: it holds
// the question, the values, the scale and the words together. The colours, the legend, the title, the pointer's note and
// each saved file are all made from a frame, and never from the controls.

import { BaseMap } from "./base.js";
import { drape, paintDraped } from "./drape.js";
import { showDrift } from "./drift.js";
import { PointerNote, showLegend } from "./legend.js";
import { stationsOf } from "./marks.js";
import { Address, Answers, getJson, oneAtATime } from "./requests.js";
import { TimeBar } from "./time_bar.js";
import { MINUTE, Timeline } from "./timeline.js";
import { parseBounds } from "./view.js";

/**
 * A subclass has `layer` and `title`, and the methods `questionAt`, `prepare`, `draw` and `marksOf`.
 * It calls `start` once it is set up.
 */
export class RunMap {
  constructor(root, setup) {
    this.root = root;
    this.setup = setup;
    this.part = (name) => root.querySelector(`[data-${name}]`);
    this.address = new Address();
    this.answers = new Answers();
    this.stations = stationsOf(setup.stations);
    // The frame that is on the map, or null.
    this.shown = null;
    this.refresh = oneAtATime(() => this.redraw());

    this.timeBar = new TimeBar(root, this);
    this.timeBar.zoomed = spanIn(this.address);
    const timeline = new Timeline(setup.timeline, this.hasForecast);
    this.timeBar.setTimeline(timeline, this.firstTime(timeline));

    this.map = new BaseMap(root, setup, { stations: this.stations, bounds: parseBounds(this.address.get("bounds")) });
    this.map.on("move", () => (root.dataset.state = "drawing"));
    this.map.on("view", () => this.change({ bounds: this.map.isHome ? "" : this.map.view.boundsText }));
    this.pointerNote = new PointerNote(this.part("readout"), this.map);

    this.part("height").value = this.address.get("height") ?? "";
    this.part("height").addEventListener("change", ({ target }) => {
      if (target.reportValidity()) {
        this.change({ height: target.value });
      }
    });
  }

  /** Whether the time bar goes on past the last data. */
  get hasForecast() {
    const asked = this.address.get("forecast");
    return Boolean(this.part("forecast")) && (asked ? asked === "true" : this.setup.live);
  }

  /** Whether the frame on the map answers another question than the controls ask, apart from the view. */
  get isStale() {
    const asText = (question) => JSON.stringify({ ...question, bounds: null });
    return !this.shown || asText(this.shown.question) !== asText(this.questionAt(this.timeBar.moment));
  }

  /** The stations of the run that is on the map, with their troubles. None until the page has that run's facts. */
  get network() {
    return this.shown?.answer.run === this.setup.run ? this.stations : [];
  }

  /** The address's time. With none, a live map starts at the newest, and any other in the address's span. */
  firstTime(timeline) {
    const asked = timeIn(this.address, "time");
    const span = this.setup.live ? null : this.timeBar.zoomed;
    if (!Number.isNaN(asked)) {
      return asked;
    }
    return span ? timeline.nearest(span[1], span) ?? span[1] : Date.parse(this.setup.time);
  }

  /** The first map does not wait for the rest of a record's timeline. */
  start() {
    const firstMap = this.change({});
    this.timelineLoaded = this.setup.record && firstMap.then(() => this.loadTimeline());
  }

  /** Fetches a record's timeline as it is now. The time and the span stay, unless the map follows the newest time. */
  async loadTimeline() {
    const { timeBar, setup } = this;
    try {
      setup.timeline = await getJson(`${setup.api}timeline/`);
    } catch (error) {
      this.root.dataset.state = "failed";
      setup.record.version = null; // so that a page which follows its record asks again
      const retry = () => (this.timelineLoaded = this.loadTimeline());
      return this.map.troubles.report("timeline", error, { lead: "The record's times could not be loaded.", retry });
    }
    this.map.troubles.succeeded("timeline");

    const timeline = new Timeline(setup.timeline, this.hasForecast);
    if (timeline.newest !== timeBar.timeline.newest) {
      this.root.dispatchEvent(new Event("newest", { bubbles: true }));
    }

    const shift = this.isFollowing ? timeline.newest - timeBar.moment : 0;
    const { moment, zoomed } = timeBar;
    timeBar.zoomed = zoomed && zoomed.map((time) => time + shift);
    timeBar.setTimeline(timeline, moment + shift);
    return timeBar.moment === moment ? this.change({}) : this.showTime();
  }

  get isFollowing() {
    const { moment, timeline, isPlaying } = this.timeBar;
    return this.setup.live && !isPlaying && !this.address.has("time") && moment === timeline.newest;
  }

  /** Takes the settings of the page as the server would make it now, and catches up if the record has changed. */
  follow({ record }) {
    const known = this.setup.record;
    if (known && (record.version !== known.version || this.root.dataset.state === "failed")) {
      this.timelineLoaded = Promise.resolve(this.timelineLoaded).then(() => {
        known.version = record.version;
        this.answers = new Answers();
        return this.loadTimeline();
      });
    }
  }

  /** Draws the bar's time and span, and keeps them in the address. A live map at its newest time has none there. */
  showTime() {
    const { moment, timeline, time, spanText, isPlaying } = this.timeBar;
    const isNewest = this.setup.live && moment === timeline.newest;
    return this.change(isPlaying ? {} : { time: isNewest ? "" : time, ...spanText });
  }

  change(changes) {
    if (Object.keys(changes).length) {
      this.address.change(changes);
    }

    // The layer's name is also the legend's title, so another layer's colours may not stay under it.
    if (this.shown && this.shown.layer !== this.layer) {
      this.clear("Drawing…");
    }
    this.showWhatIsStale();
    return this.refresh();
  }

  /** The style sheet fades the colours of a stale frame, until the one that is asked for has come. */
  showWhatIsStale() {
    const { isStale } = this;
    this.root.classList.toggle("is-stale", isStale);
    this.pointerNote.show(isStale ? null : this.shown, this.network);
  }

  /** Draws what the controls ask for. If that fails, no frame of another question stays on the map. */
  async redraw() {
    const { root, map, timeBar, layer } = this;
    const { moment } = timeBar;
    const lead = `“${this.title}” at ${timeBar.spoken()} UTC could not be drawn.`;
    // On a live map, any later time makes up for a newest one that failed.
    const subject = `${layer} ${this.setup.live && moment === timeBar.timeline.newest ? "newest" : moment}`;

    root.dataset.state = "drawing";
    if (map.lacksGround) {
      map.loadGround();
    }
    try {
      await (timeBar.stretch ? this.draw() : this.drawGap());
      map.troubles.succeeded("map", subject);
      root.dataset.state = "drawn";
    } catch (error) {
      if (this.isStale) {
        await this.clear("No map.");
      }
      map.troubles.report("map", error, { lead, subject, retry: () => this.returnTo(layer, moment) });
      root.dataset.state = "failed";
      timeBar.halt();
    }
    this.showWhatIsStale();
  }

  returnTo(layer, moment) {
    this.address.change(layer === this.layer ? {} : { layer });
    return this.timeBar.choose(moment);
  }

  drawGap() {
    const words = `No data at ${this.timeBar.spoken()} UTC`;
    return this.clear(`${words}.`, words);
  }

  /** Takes all values off the map. */
  async clear(about, remark = "") {
    const { colours } = this.map.sheets;
    this.shown = null;
    colours.getContext("2d").clearRect(0, 0, colours.width, colours.height);
    showLegend(this.root, null);
    showDrift(this.part("drift"), null);
    this.showWords(about, remark, this.setup.api);
    await this.map.mark([]);
  }

  showWords(about, remark, address) {
    this.part("about").textContent = about;
    this.part("forecast-mark").hidden = !remark;
    this.part("forecast-mark").textContent = remark;
    this.part("api").href = address;
    this.part("api").firstElementChild.textContent = `GET ${decodeURIComponent(address)}`;
  }

  /**
   * Makes a frame from its question, layer, title, answer, view, relief and scale, and the stations that have data.
   * The lattice is draped on the relief.
   */
  frameOf({ lattice, ...parts }) {
    const { answer, relief, view } = parts;
    const { timeline } = this.timeBar;
    const draped = drape(lattice, relief, view);
    const isOnGround = Boolean(lattice.levels_m);
    const moment = Date.parse(answer.time);

    const surface = isOnGround ? relief.surface : `level, ${answer.surface}`;
    const background = answer.background_title ? ` Background: ${answer.background_title}.` : "";
    const remarks = [
      answer.forecast && `Forecast, ${spokenLead(moment - timeline.newest)} past the data`,
      !draped.values.some(Number.isFinite) && "This layer has no values here at this time",
    ];
    return Object.freeze({
      ...parts,
      draped,
      isOnGround,
      moment,
      spokenTime: timeline.spoken(moment),
      isSimulated: this.setup.simulated || answer.simulated,
      remark: remarks.filter(Boolean).join(". "),
      warnings: answer.warnings ?? [],
      sources: `Surface: ${surface}. Level set by ${this.setup.anchors[answer.anchor]}.${background}`,
    });
  }

  /** Puts a frame on the map, with its legend and its words, unless another layer has been chosen meanwhile. */
  async show(frame) {
    if (frame.layer !== this.layer) {
      return;
    }

    this.shown = frame;
    paintDraped(this.map.sheets.colours, frame.draped, frame.relief, frame.scale);
    this.map.place("colours", frame.view);
    showLegend(this.root, frame.scale);
    showDrift(this.part("drift"), frame.answer.drift);

    // The verdict under the map has the whole sentence about a weather model alone.
    const warnings = frame.warnings.filter((warning) => warning !== this.setup.untested);
    const origin = warnings.length < frame.warnings.length ? ", from a weather model alone" : "";
    const title = `${frame.isSimulated ? "Simulated. " : ""}${frame.title} at ${frame.spokenTime} UTC${origin}.`;
    this.showWords([title, ...warnings, frame.sources].join(" "), frame.remark, frame.answer.address);
    this.showWhatIsStale();
    await this.mark();
  }

  mark() {
    return this.map.mark(this.marksOf(this.shown), this.shown.view);
  }
}

/** As 1 h 15 min. */
function spokenLead(milliseconds) {
  const minutes = Math.round(milliseconds / MINUTE);
  const parts = [minutes >= 60 && `${Math.floor(minutes / 60)} h`, minutes % 60 && `${minutes % 60} min`];
  return parts.filter(Boolean).join(" ");
}

/** A time in the address, or NaN. One with no zone is in UTC, as in the API. */
function timeIn(address, key) {
  const text = address.get(key)?.trim().replace(" ", "T") ?? "";
  const time = /^\d{4}-\d\d-\d\d/.test(text) ? Date.parse(/T[\d:.]+$/.test(text) ? `${text}Z` : text) : NaN;
  return time >= Date.UTC(1980, 0) && time < Date.UTC(2200, 0) ? Math.round(time / 1000) * 1000 : NaN;
}

function spanIn(address) {
  const span = [timeIn(address, "start"), timeIn(address, "end")];
  return span[0] < span[1] ? span : null;
}
