// What the page says of the run that gives the map: its number, its verdict, and its stations that need a look.
// On a record the run changes with the time, and its facts are then taken from the dataset's page for that time.

import { stationsOf } from "./marks.js";
import { fetchPatiently, oneAtATime, setupIn } from "./requests.js";

const MOST_NAMED_STATIONS = 3;
const KIND_WORDS = { full: "", live: ", live", forecast: ", forecast" };

export class RunFacts {
  constructor(page) {
    this.page = page;
    this.part = page.part;
    // After a failure the facts stay hidden, and the next map asks again.
    this.catchUp = oneAtATime(() => this.fetch().catch(() => null));
  }

  /** Hides the facts while they are of another run than that of the bar's time. */
  show() {
    const { setup, shown, isStale, timeBar: { stretch } } = this.page;
    const run = isStale ? stretch?.run : shown.answer.run;
    for (const part of document.querySelectorAll("[data-of-run]")) {
      part.style.visibility = !setup.record || run === setup.run ? "" : "hidden";
    }
    if (setup.record) {
      this.part("source").textContent = stretch ? `From run ${run}${KIND_WORDS[stretch.kind]}` : "";
      this.part("source").hidden = !stretch;
    }

    // The key to the red rings.
    const names = this.page.stations.filter((station) => station.trouble).map((station) => station.name);
    const who = names.length > MOST_NAMED_STATIONS ? `${names.length} stations` : names.join(", ");
    this.part("troubled").parentElement.hidden = !names.length;
    this.part("troubled").textContent = `${who} ${names.length === 1 ? "needs" : "need"} a look`;
  }

  async fetch() {
    const { page } = this;
    const answer = page.shown?.answer;
    if (!page.setup.record || !answer || answer.run === page.setup.run || answer === this.fetchedFor) {
      return;
    }

    const response = await fetchPatiently(`${page.setup.record.page}?${new URLSearchParams({ time: answer.time })}`);
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    const setup = setupIn(fresh.querySelector("[data-map]"));
    for (const part of document.querySelectorAll("[data-of-run]:not([data-of-run=''])")) {
      part.replaceChildren(...fresh.querySelector(`[data-of-run="${part.dataset.ofRun}"]`).childNodes);
    }
    this.fetchedFor = answer;
    this.take(setup);
    page.follow(setup);
    page.change({});
  }

  /** A layer that another run offered stays in the list. */
  take({ run, stations, layers, base_station }) {
    const { page } = this;
    for (const [name, { title }] of Object.entries(layers).filter(([name]) => !(name in page.setup.layers))) {
      this.part("layer").add(new Option(title, name));
    }

    const hasSameNames = String(stations.name) === String(page.setup.stations.name);
    Object.assign(page.setup, { run, stations, base_station, layers: { ...page.setup.layers, ...layers } });
    page.stations = stationsOf(stations);
    if (!hasSameNames) {
      page.map.stations = page.stations;
      page.map.rest();
    }
  }
}
