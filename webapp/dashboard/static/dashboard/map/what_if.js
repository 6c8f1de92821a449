// The what-if map: the sigma with stations added or taken away, and the best site for the next.

import { pointMarks, silentMarks, stationAt, stationMarks, stationsOf } from "./marks.js";
import { ColourScale, spokenNumber } from "./palettes.js";
import { RunMap } from "./run_map.js";
import { toIso } from "./timeline.js";
import { linkButton } from "./troubles.js";

// The map always covers the network's frame, so that its figures do not change with the view.
// Its colours fade out over this many cells at the edge.
const FADING_CELLS = 4;
const MOST_NAMED_STATIONS = 5;
const EARTH_RADIUS_KM = 6371;

export class WhatIfMap extends RunMap {
  layer = "ztd_sigma";
  title = "Sigma of the total delay";

  constructor(root, setup) {
    super(root, setup);
    this.listen();
    this.start();
  }

  listen() {
    this.map.on("pick", ({ latitude, longitude, pixel }) => {
      const picked = stationAt(this.map.view, [...sitesOf(this.address.getAll("add")), ...this.stations], pixel);
      if (!picked) {
        this.add(latitude, longitude);
      } else if (picked.name) {
        this.toggle("remove", picked.name);
      } else {
        this.toggle("add", picked.text);
      }
    });
    this.part("reset").addEventListener("click", () => this.change({ add: [], remove: [] }));
    this.part("suggest").addEventListener("click", () => {
      const site = !this.isStale && this.shown.answer.suggestion;
      if (site) {
        this.add(site.latitude, site.longitude);
      }
    });
    this.part("place").addEventListener("submit", (event) => {
      event.preventDefault();
      this.add(+event.target.elements.latitude.value, +event.target.elements.longitude.value);
    });
    this.part("name").addEventListener("submit", (event) => {
      event.preventDefault();
      this.toggleTyped(event.target.elements.station.value.trim());
    });
  }

  add(latitude, longitude) {
    this.change({ add: [...new Set([...this.address.getAll("add"), `${latitude},${longitude}`])] });
  }

  /** Puts a value into the address's list `add` or `remove`, or takes it out if it is there. */
  toggle(list, value) {
    const values = this.address.getAll(list);
    this.change({ [list]: values.includes(value) ? values.filter((other) => other !== value) : [...values, value] });
  }

  toggleTyped(typed) {
    const names = this.stations.map((station) => station.name);
    const name = names.includes(typed) ? typed : names.find((known) => known.toLowerCase() === typed.toLowerCase());
    if (name) {
      this.map.troubles.succeeded("name");
      this.toggle("remove", name);
    } else {
      this.map.troubles.answer("name", new Error(`There is no station “${typed}”. Type a name that the map shows.`));
    }
  }

  change(changes) {
    const drawn = super.change(changes);
    this.showChanges();
    return drawn;
  }

  /** Lists each change with a button that undoes it. The list stays when a change makes the map fail. */
  showChanges() {
    const item = (words, undo, list, value) => {
      const element = document.createElement("li");
      const button = linkButton(undo, () => this.toggle(list, value));
      button.ariaLabel = `${undo}: ${words}`;
      element.append(`${words} `, button);
      return element;
    };
    const added = sitesOf(this.address.getAll("add"));
    const items = [
      ...added.map((site) => item(`Added ${spokenPlace(site)}`, "Take away", "add", site.text)),
      ...this.address.getAll("remove").map((name) => item(`Removed ${name}`, "Put back", "remove", name)),
    ];

    // A list that is the same keeps its buttons, and with them the keyboard's focus.
    const list = this.part("changes");
    list.hidden = !items.length;
    if (list.textContent !== items.map((element) => element.textContent).join("")) {
      list.replaceChildren(...items);
    }
  }

  questionAt(moment) {
    return {
      add: this.address.getAll("add"),
      remove: this.address.getAll("remove"),
      time: toIso(moment),
      height: this.address.get("height"),
      bounds: this.setup.frame.join(","),
    };
  }

  prepare(moment) {
    return this.answers.get(`${this.setup.api}what-if/`, this.questionAt(moment));
  }

  clear(about, remark) {
    this.part("effect").textContent = about;
    return super.clear(about, remark);
  }

  async draw() {
    const { layer, title, map: { restView: view, ground } } = this;
    const question = this.questionAt(this.timeBar.moment);
    const [answer, relief] = await Promise.all([this.prepare(this.timeBar.moment), ground]);
    const stations = stationsOf(answer.stations).filter((_, index) => answer.stations.has_data[index]);
    const scale = new ColourScale("sigma", answer.range_m);
    const lattice = latticeOf(answer);

    const frame = this.frameOf({ question, layer, title, view, relief, lattice, scale, answer, stations });
    this.part("effect").textContent = this.effectOf(frame);
    await this.show(frame);
  }

  /** The run's stations that have no data at a frame's time. */
  silentIn(frame) {
    const heard = new Set(frame.stations.map((station) => station.name));
    return this.stations.filter((station) => !heard.has(station.name));
  }

  marksOf(frame) {
    const { view, stations, question, answer } = frame;
    const isKept = (station) => !question.remove.includes(station.name);
    return [
      silentMarks(view, this.silentIn(frame).filter(isKept), this.stations),
      stationMarks(view, stations.filter(isKept)),
      pointMarks(view, "Removed", this.stations.filter((station) => !isKept(station)), "x", 12),
      pointMarks(view, "Added", sitesOf(question.add), "diamond", 13),
      pointMarks(view, "Suggested", [answer.suggestion], "star", 18),
    ];
  }

  /** Says which added sites are farther from every station than the map is wide. */
  remoteSites(sites) {
    const [west, east, south, north] = this.setup.frame;
    const mapKm = distanceKm({ latitude: south, longitude: west }, { latitude: north, longitude: east });
    return sites.flatMap((site) => {
      const nearestKm = Math.min(...this.stations.map((station) => distanceKm(site, station)));
      const words = `${spokenPlace(site)} is ${spokenNumber(nearestKm)} km from the nearest station`;
      return nearestKm > mapKm ? [`The site at ${words}, too far to help much.`] : [];
    });
  }

  effectOf(frame) {
    const { sigma_before_mm: before, sigma_after_mm: after, suggestion } = frame.answer;
    const { add, remove } = frame.question;
    const sentences = [
      `Inside the network the sigma ${
        add.length + remove.length ? `goes from ${before} to ${after}` : `is ${before}`
      } mm.`,
      ...this.remoteSites(sitesOf(add)),
      `The best site for the next station is ${spokenPlace(suggestion)}.`,
    ];

    const silent = this.silentIn(frame).map((station) => station.name);
    if (silent.length) {
      const who = silent.length > MOST_NAMED_STATIONS ? `${silent.length} stations` : silent.join(", ");
      const [have, them] = silent.length === 1 ? ["has", "it"] : ["have", "them"];
      sentences.push(`${who} ${have} no data at this time (grey cross). Judge ${them} at another time.`);
    }
    return sentences.join(" ");
  }
}

/** Reads added sites, which the address has as latitude,longitude. */
function sitesOf(texts) {
  return texts.map((text) => {
    const [latitude, longitude = NaN] = text.split(",").map(Number);
    return { text, latitude, longitude };
  });
}

/** Along a great circle, by the haversine formula. */
function distanceKm(from, to) {
  const radians = (degrees) => (degrees * Math.PI) / 180;
  const haversine = (degrees) => Math.sin(radians(degrees) / 2) ** 2;
  const narrowing = Math.cos(radians(from.latitude)) * Math.cos(radians(to.latitude));
  const sum = haversine(to.latitude - from.latitude) + narrowing * haversine(to.longitude - from.longitude);
  return 2 * EARTH_RADIUS_KM * Math.asin(Math.sqrt(Math.min(sum, 1)));
}

function spokenPlace({ latitude, longitude }) {
  return `${latitude.toFixed(2)}°, ${longitude.toFixed(2)}°`;
}

/** The answer's one level, shown also where the network knows little: that is what this map is about. */
function latticeOf({ latitude, longitude, values_m }) {
  const inside = (index, axis) => Math.min(index / FADING_CELLS, (axis.length - 1 - index) / FADING_CELLS, 1);
  const support = latitude.map((_, row) =>
    longitude.map((_, column) => inside(row, latitude) * inside(column, longitude))
  );
  return { latitude, longitude, levels_m: null, values_m: [values_m], support };
}
