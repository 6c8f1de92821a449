// The base map: relief, water, lines and names that pan and zoom. It knows nothing of runs.
//
// It fills parts/base_map.html from `base_map_setup`. A page paints on the sheet `colours`, puts its own Plotly
// traces on it with `mark`, and listens with `on` to:
//   move   the view is changing
//   view   it has come to rest; `ground` is then a promise of its relief
//   pick   a click or Enter: {latitude, longitude, pixel}
//   found  a place was chosen by its name: {name, latitude, longitude, isStation}
//   hover  the pointer's pixel, or null
//   box    while `isDrawingBox` is set: {bounds, isFinished}

import { lineTraces, nameTraces, outlineNames, plotOnView } from "./geography.js";
import { listenToGestures } from "./gestures.js";
import { darkScheme, roundLength, spokenNumber } from "./palettes.js";
import { PlaceSearch } from "./place_search.js";
import { paintRelief, paintWater } from "./relief.js";
import { brokenOff, getResponse } from "./requests.js";
import { showTiles } from "./tiles.js";
import { Troubles } from "./troubles.js";
import { unpackBaseMap } from "./unpack.js";
import { View } from "./view.js";

// From the bottom up.
const SHEETS = {
  relief: "canvas",
  tiles: "div",
  colours: "canvas",
  water: "canvas",
  lines: "div",
  marks: "div",
  names: "div",
};
const REST_MS = 160;
const MOST_RELIEF_PIXELS = 420000;
const MOST_RELIEF_SIDE = 1200;
// The first view of a very small network has this many degrees to a pixel, so that some geography is around it.
const CLOSEST_HOME_SCALE = 0.00011;
// A place that is found by its name is shown with at most this many degrees on each side of it.
const AROUND_PLACE_DEG = 0.5;
const SCALE_BAR_PIXELS = 110;
const CREDIT = "Natural Earth · NOAA ETOPO5";

export class BaseMap {
  /** `stations` are named on the map. `bounds` is the first view, if that is not the setup's frame. */
  constructor(root, setup, { stations = [], bounds = null, closestHomeScale = CLOSEST_HOME_SCALE } = {}) {
    this.root = root;
    this.setup = setup;
    this.stations = stations;
    this.closestHomeScale = closestHomeScale;
    this.part = (name) => root.querySelector(`[data-${name}]`);
    this.element = this.part("canvas");
    this.isDrawingBox = false;
    // The place that was last found by its name.
    this.found = null;
    this.events = new EventTarget();
    this.troubles = new Troubles(this.part("trouble"));

    this.sheets = {};
    this.drawnViews = {};
    for (const [name, tag] of Object.entries(SHEETS)) {
      this.sheets[name] = this.element.appendChild(document.createElement(tag));
      this.sheets[name].dataset.sheet = name;
    }
    this.element.classList.toggle("has-tiles", Boolean(setup.tiles));
    const terrainMaker = setup.terrain_credit?.split(":")[0]; // the whole credit is under the map
    this.part("credit").textContent = [setup.tile_credit, CREDIT, terrainMaker].filter(Boolean).join(" · ");

    this.isHome = !bounds;
    this.view = bounds ? View.fitting(bounds, ...this.size) : this.homeView;
    this.listen();
    this.rest();
  }

  listen() {
    listenToGestures(this.element, this);
    this.search = new PlaceSearch(this);
    this.part("zoom-in").addEventListener("click", () => this.moveTo(this.view.zoomed(2)));
    this.part("zoom-out").addEventListener("click", () => this.moveTo(this.view.zoomed(0.5)));
    this.part("zoom-home").addEventListener("click", () => this.goHome());
    this.part("full-screen").hidden = !document.fullscreenEnabled;
    this.part("full-screen").addEventListener("click", () => this.toggleFullScreen());
    darkScheme.addEventListener("change", () => this.rest());

    new ResizeObserver(() => {
      const [width, height] = this.size;
      if (width === this.view.width && height === this.view.height) {
        return;
      }
      if (this.isHome) {
        this.goHome();
      } else {
        this.moveTo(this.view.resized(width, height));
      }
    }).observe(this.element);
  }

  on(name, listener) {
    this.events.addEventListener(name, (event) => listener(event.detail));
  }

  emit(name, detail) {
    this.events.dispatchEvent(new CustomEvent(name, { detail }));
  }

  get size() {
    return [Math.max(this.element.clientWidth, 100), Math.max(this.element.clientHeight, 100)];
  }

  /** The style sheet says how many pixels the page's controls cover at each side. */
  get coveredStrips() {
    const style = getComputedStyle(this.element);
    const [width, height] = this.size;
    const covered = (side, most) => Math.min(parseFloat(style.getPropertyValue(`--covered-${side}`)) || 0, most);
    return {
      left: covered("left", width / 3),
      top: covered("top", height / 6),
      bottom: covered("bottom", height / 3),
    };
  }

  get homeView() {
    const view = View.fitting(this.setup.frame, ...this.size, this.coveredStrips);
    return view.zoomed(Math.min(view.scale / this.closestHomeScale, 1));
  }

  /** A stage takes its panels along. A map beside a form or in a report goes alone. */
  toggleFullScreen() {
    const whole = this.element.closest(".stage") ?? this.element.parentElement;
    const change = document.fullscreenElement ? document.exitFullscreen() : whole.requestFullscreen();
    change.then(
      () => this.troubles.succeeded("full-screen"),
      (error) => this.troubles.report("full-screen", error, { lead: "The browser refused full screen." }),
    );
  }

  goHome() {
    this.moveTo(this.homeView);
    this.isHome = true;
  }

  /** Moves a place to the middle and labels it. A view that is close already keeps its scale. */
  showPlace(place) {
    const { latitude } = place;
    const longitude = this.view.beside(place.longitude);
    const reach = Math.min(AROUND_PLACE_DEG, (this.view.scale * Math.min(...this.size)) / 2);
    const reachNorth = reach * Math.cos((latitude * Math.PI) / 180);
    const bounds = [longitude - reach, longitude + reach, latitude - reachNorth, latitude + reachNorth];

    this.found = place;
    this.moveTo(View.fitting(bounds, ...this.size, this.coveredStrips));
    this.emit("found", place);
  }

  /** What is drawn moves along at once, and is drawn again when the view has rested. */
  moveTo(view) {
    this.view = view;
    this.isHome = false;
    Object.keys(this.drawnViews).forEach((name) => this.place(name));
    this.showScale();
    this.emit("move");
    clearTimeout(this.restTimer);
    this.restTimer = setTimeout(() => this.rest(), REST_MS);
  }

  /** Tells the map for which view a sheet has been drawn. */
  place(name, drawnView = this.drawnViews[name]) {
    this.drawnViews[name] = drawnView;
    const style = this.sheets[name].style;
    style.width = `${drawnView.width}px`;
    style.height = `${drawnView.height}px`;
    style.transform = drawnView === this.view ? "" : this.view.transformFrom(drawnView);
  }

  rest() {
    this.restView = this.view;
    this.showScale();
    this.loadGround();
    this.emit("view");
  }

  loadGround() {
    const ground = this.drawGround(this.restView);
    this.ground = ground;
    this.lacksGround = false;
    ground.catch((error) => {
      if (ground === this.ground) {
        this.lacksGround = true;
        this.troubles.report("ground", error, { lead: "The base map could not be drawn.", retry: () => this.rest() });
      }
    });
  }

  async drawGround(view) {
    const density = Math.min(
      Math.sqrt(MOST_RELIEF_PIXELS / (view.width * view.height)),
      MOST_RELIEF_SIDE / Math.max(view.width, view.height),
      devicePixelRatio,
    );
    const bounds = view.boundsText;
    const size = { columns: Math.round(density * view.width), rows: Math.round(density * view.height) };
    const question = { bounds, ...size, pixels: Math.min(view.width, 4000), dataset: this.setup.dataset };
    const response = await getResponse(this.setup.base_map, question);
    const { relief, geography } = await unpackBaseMap(response).catch(brokenOff);
    if (view !== this.restView) {
      return relief;
    }

    paintRelief(this.sheets.relief, view, relief, geography);
    paintWater(this.sheets.water, view, geography);
    if (this.setup.tiles) {
      showTiles(this.sheets.tiles, view, this.setup.tiles);
    }

    // Tiles have their own towns.
    const towns = this.setup.tiles ? [] : geography.towns;
    const names = nameTraces(view, { towns, stations: this.stations, found: this.found }, this.coveredRectangles());
    await plotOnView(this.sheets.lines, view, lineTraces(geography));
    await plotOnView(this.sheets.names, view, names);
    outlineNames(this.sheets.names);
    ["relief", "tiles", "water", "lines", "names"].forEach((name) => this.place(name, view));
    this.troubles.succeeded("ground");
    return relief;
  }

  /** Where the page's panels lie on the map, in its pixels. */
  coveredRectangles() {
    const corner = this.element.getBoundingClientRect();
    return [...this.root.querySelectorAll(".atlas-panel, .atlas-foot")]
      .map((panel) => panel.getBoundingClientRect())
      .map((box) => [box.left - corner.left, box.top - corner.top, box.right - corner.left, box.bottom - corner.top]);
  }

  /** Draws the page's own Plotly traces on top. See `marks.js` for some. */
  async mark(traces, view = this.restView) {
    await plotOnView(this.sheets.marks, view, traces);
    this.place("marks", view);
  }

  pick(pixel) {
    const { latitude, longitude } = this.view.placeAt(...pixel);
    const usualLongitude = longitude - 360 * Math.round(longitude / 360);
    this.emit("pick", { latitude: +latitude.toFixed(4), longitude: +usualLongitude.toFixed(4), pixel });
  }

  boundsBetween(a, b) {
    const northWest = this.view.placeAt(Math.min(a[0], b[0]), Math.min(a[1], b[1]));
    const southEast = this.view.placeAt(Math.max(a[0], b[0]), Math.max(a[1], b[1]));
    return [northWest.longitude, southEast.longitude, southEast.latitude, northWest.latitude];
  }

  /** A round length at the view's middle. */
  get scaleBar() {
    const metres = roundLength(SCALE_BAR_PIXELS * this.view.metresPerPixel);
    const label = metres < 1000 ? `${metres} m` : `${spokenNumber(metres / 1000)} km`;
    return { label, pixels: metres / this.view.metresPerPixel };
  }

  showScale() {
    const bar = this.part("scale");
    bar.textContent = this.scaleBar.label;
    bar.style.width = `${this.scaleBar.pixels}px`;
  }
}
