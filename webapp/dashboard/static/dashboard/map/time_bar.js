// The time bar: a slider over the run's epochs with dates under it, steps, a date to type, and playing at a speed.

import { pause } from "./requests.js";

const MINUTE = 60000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const PIXELS_PER_TICK = 62;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
// Each numbers the spans of its own length, from the shortest. A tick stands where that number changes.
const TICK_UNITS = [
  ...[
    5 * MINUTE,
    15 * MINUTE,
    30 * MINUTE,
    HOUR,
    2 * HOUR,
    3 * HOUR,
    6 * HOUR,
    12 * HOUR,
    DAY,
    2 * DAY,
    4 * DAY,
    7 * DAY,
  ]
    .map((length) => (moment) => Math.floor(moment / length)),
  ...[1, 2, 3, 6, 12, 60]
    .map((months) => (moment) => Math.floor((12 * moment.getUTCFullYear() + moment.getUTCMonth()) / months)),
];

export class TimeBar {
  /** `show` draws the time that is chosen, and returns a promise. */
  constructor(root, show) {
    this.part = (name) => root.querySelector(`[data-${name}]`);
    this.show = show;
    this.isPlaying = false;
    this.slider = this.part("time");
    this.listen();
  }

  /** All in ISO 8601. The times that are forecast follow the others, and the nearest to `chosen` is set. */
  setTimes(measured, forecast, chosen) {
    const times = [...measured, ...forecast];
    this.times = times;
    this.measuredCount = measured.length;
    this.slider.max = times.length - 1;
    this.slider.style.setProperty("--measured", forecast.length ? (measured.length - 0.5) / (times.length - 1) : 2);

    // Epochs at whole minutes of GPS time lie some seconds before those of UTC, and are read as the minute.
    const exact = times.map(Date.parse);
    this.hasSeconds = exact.some((moment, at) => at > 0 && moment - exact[at - 1] < MINUTE);
    const precision = this.hasSeconds ? 1000 : MINUTE;
    this.moments = exact.map((moment) => new Date(Math.round(moment / precision) * precision));

    this.set(TimeBar.indexOf(times, chosen, 0));
    this.showTicks();
  }

  listen() {
    this.slider.addEventListener("input", () => this.choose(+this.slider.value));
    this.part("earlier").addEventListener("click", () => this.choose(Math.max(this.index - 1, 0)));
    this.part("later").addEventListener("click", () => this.choose(Math.min(this.index + 1, this.times.length - 1)));
    this.part("play").addEventListener("click", () => (this.isPlaying ? this.stop() : this.play()));
    this.part("date").addEventListener("focus", () => this.stop());
    this.part("date").addEventListener("input", (event) => event.target.setCustomValidity(""));
    this.part("date").addEventListener("change", (event) => this.goToTyped(event.target));
    new ResizeObserver(() => this.showTicks()).observe(this.slider);
  }

  /** The epoch nearest to a time in ISO 8601, or `fallback` if that is none. */
  static indexOf(times, text, fallback) {
    const wanted = Date.parse(text);
    const away = times.map((time) => Math.abs(Date.parse(time) - wanted));
    return Number.isNaN(wanted) ? fallback : away.reduce((best, own, index) => (own < away[best] ? index : best), 0);
  }

  get time() {
    return this.times[this.index];
  }

  get isForecast() {
    return this.index >= this.measuredCount;
  }

  get framesPerSecond() {
    return +this.part("speed").value;
  }

  /** As 2024-02-07 19:00, in UTC. */
  spoken(index = this.index) {
    return this.moments[index].toISOString().slice(0, this.hasSeconds ? 19 : 16).replace("T", " ");
  }

  set(index) {
    this.index = index;
    this.slider.value = index;
    this.slider.setAttribute("aria-valuetext", `${this.spoken()} UTC${this.isForecast ? ", forecast" : ""}`);
    this.slider.style.setProperty("--done", index / Math.max(this.times.length - 1, 1));
    this.part("date").value = this.spoken();
    this.part("date").setCustomValidity("");
  }

  choose(index) {
    this.set(index);
    return this.show();
  }

  /** A date with no time keeps the time of day, and a time with no date keeps the date. */
  goToTyped(input) {
    const parts = input.value.trim().match(/^(\d{4}-\d\d-\d\d)?[ T]*(\d\d?(?::\d\d){0,2})?\s*(?:Z|UTC)?$/i);
    const [date, clock] = this.spoken().split(" ");
    const [hour, minute = "00", second = "00"] = (parts?.[2] ?? clock).split(":");
    const typed = `${parts?.[1] ?? date}T${hour.padStart(2, "0")}:${minute}:${second}Z`;
    const index = parts ? TimeBar.indexOf(this.times, typed, null) : null;
    if (index === null) {
      input.setCustomValidity(`Write it as ${this.spoken()}.`);
      input.reportValidity();
    } else {
      this.choose(index);
    }
  }

  async play() {
    const turn = Symbol();
    this.turn = turn;
    this.showPlaying(true);
    while (this.turn === turn) {
      await Promise.all([this.choose((this.index + 1) % this.times.length), pause(1000 / this.framesPerSecond)]);
    }
  }

  stop() {
    if (this.isPlaying) {
      this.halt();
      this.show();
    }
  }

  /** Stops playing, and draws nothing more. */
  halt() {
    this.turn = null;
    this.showPlaying(false);
  }

  showPlaying(isPlaying) {
    this.isPlaying = isPlaying;
    this.part("play").classList.toggle("playing", isPlaying);
    this.part("play").setAttribute("aria-label", isPlaying ? "Pause" : "Play");
  }

  showTicks() {
    const moments = this.moments;
    const last = Math.max(moments.length - 1, 1);
    const leastGap = (PIXELS_PER_TICK / this.slider.clientWidth) * last;

    // The finest unit whose ticks leave room for their labels. Where data are missing, some must still go.
    const before = [new Date(moments[0] - 1), ...moments];
    const startsOf = (unit) => [...moments.keys()].filter((at) => unit(moments[at]) !== unit(before[at]));
    const starts = TICK_UNITS.map(startsOf).find((own) => own.length <= last / leastGap + 1) ?? [];
    const kept = [];
    for (const index of starts.length ? starts : [0]) {
      if (!kept.length || index - kept.at(-1) >= 0.8 * leastGap) {
        kept.push(index);
      }
    }

    const labels = kept.map((index, at) => {
      const moment = moments[index];
      const clock = moment.toISOString().slice(11, 16);
      const isNewDay = at > 0 && Math.floor(moment / DAY) !== Math.floor(moments[kept[at - 1]] / DAY);
      const showsDate = isNewDay || clock === "00:00";
      const label = document.createElement("span");
      label.textContent = showsDate ? `${moment.getUTCDate()} ${MONTHS[moment.getUTCMonth()]}` : clock;
      label.style.left = `${(100 * index) / last}%`;
      return label;
    });
    this.part("ticks").replaceChildren(...labels);
  }
}
