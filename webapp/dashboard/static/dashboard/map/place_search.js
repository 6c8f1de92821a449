// Finds a station or a town by its name, and shows it on the base map.

import { getJson } from "./requests.js";

const MOST_STATIONS = 4;
const TYPING_MS = 150;

const plain = (text) => text.normalize("NFKD").replace(/\p{Mark}/gu, "").toLowerCase();

export class PlaceSearch {
  constructor(map) {
    this.map = map;
    this.toggle = map.part("search-toggle");
    this.panel = map.part("search");
    this.input = this.panel.querySelector("input");
    this.list = this.panel.querySelector("ul");
    this.status = this.panel.querySelector("[role=status]");

    this.toggle.addEventListener("click", () => this.setOpen(this.panel.hidden));
    map.element.addEventListener("pointerdown", () => this.setOpen(false));
    this.input.addEventListener("input", () => {
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.search(), TYPING_MS);
    });
    this.panel.addEventListener("keydown", (event) => this.takeKey(event));
  }

  setOpen(isOpen) {
    this.panel.hidden = !isOpen;
    this.toggle.ariaExpanded = String(isOpen);
    if (isOpen) {
      this.input.focus();
      this.input.select();
    }
  }

  /** Enter takes the first match, the arrows go through the matches, and Escape closes the panel. */
  async takeKey(event) {
    const stops = [this.input, ...this.list.querySelectorAll("button")];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) {
      event.preventDefault();
      stops[stops.indexOf(event.target) + step]?.focus();
    } else if (event.key === "Escape") {
      this.setOpen(false);
      this.toggle.focus();
    } else if (event.key === "Enter" && event.target === this.input) {
      event.preventDefault(); // the map may stand in a form
      clearTimeout(this.timer);
      const [first] = await this.search();
      if (first) {
        this.choose(first);
      }
    }
  }

  /** Lists the matches of what is typed, and returns them. It returns none if the text has changed meanwhile. */
  async search() {
    const typed = this.input.value;
    const name = typed.trim();
    let towns = [];
    let remark = `No station or town is called “${name}”. Only larger towns are known: try one nearby.`;
    try {
      towns = name ? (await getJson(this.map.setup.places, { name })).places : [];
    } catch (error) {
      remark = error.message;
      towns = null;
    }
    if (typed !== this.input.value) {
      return [];
    }

    // A whole name comes before a part of one, and a station before a town.
    const isWhole = (place) => plain(place.name) === plain(name);
    const byWholeName = (one, other) => isWhole(other) - isWhole(one);
    const stations = this.map.stations
      .filter((station) => name && plain(station.name).includes(plain(name)))
      .sort(byWholeName)
      .slice(0, MOST_STATIONS)
      .map((station) => ({ ...station, region: "Station", isStation: true }));
    const matches = [...stations, ...(towns ?? [])].sort(byWholeName);

    this.list.replaceChildren(...matches.map((place) => this.itemOf(place)));
    this.status.textContent = name && (!towns || !matches.length) ? remark : "";
    return matches;
  }

  itemOf(place) {
    const region = document.createElement("small");
    region.textContent = place.region;
    const button = document.createElement("button");
    button.type = "button";
    button.append(place.name, " ", region);
    button.addEventListener("click", () => this.choose(place));
    const item = document.createElement("li");
    item.append(button);
    return item;
  }

  choose(place) {
    this.setOpen(false);
    this.toggle.focus();
    this.map.showPlace(place);
  }
}
