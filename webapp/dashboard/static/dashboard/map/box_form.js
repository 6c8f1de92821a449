// The map of a form that asks for a box, which is drawn, typed, or taken from the view, the network or the terrain.
//
// The form has the fields west, east, south and north, and may have pixel_m with format and the setup's pixels.
// export_form.html shows the parts; the buttons for the network and the terrain, the words about the ground,
// and the setup's stations may be left out.

import { BaseMap } from "./base.js";
import { boxMark, stationMarks, stationsOf } from "./marks.js";
import { spokenNumber } from "./palettes.js";
import { oneAtATime } from "./requests.js";
import { parseBounds, sidesInMetres, View } from "./view.js";

const EDGES = ["west", "east", "south", "north"];
// The map shows this much more than the box.
const AROUND_BOX = 1.25;
// A wider box across the date line has its edges swapped, and BoxForm in forms.py refuses it.
const WIDEST_ACROSS_DEG = 180;

export class BoxForm {
  constructor(root, setup) {
    this.part = (name) => root.querySelector(`[data-${name}]`);
    this.fields = this.part("box-form").elements;
    this.setup = setup;
    this.stations = setup.stations ? stationsOf(setup.stations) : [];
    // A form that comes back with earlier choices keeps a pixel size that is the user's own.
    this.isPixelChosen = setup.pixels?.was_sent && +this.fields.pixel_m.value !== this.suggestedPixel;
    this.show = oneAtATime(() => this.draw());

    this.map = new BaseMap(root, setup, { stations: this.stations, bounds: widened(this.bounds ?? setup.frame) });
    this.listen();
    this.show();
  }

  listen() {
    this.map.on("view", () => this.show());
    this.map.on("box", ({ bounds, isFinished }) => {
      this.take(bounds);
      if (isFinished) {
        this.allowDrawing(false);
      }
    });
    this.part("box-form").addEventListener("input", ({ target }) => {
      if (target === this.fields.pixel_m) {
        this.isPixelChosen = target.value !== "";
      } else {
        this.suggestPixel();
      }
      this.show();
    });
    this.part("box-draw").addEventListener("click", () => this.allowDrawing(!this.map.isDrawingBox));
    this.part("box-view").addEventListener("click", () => this.takeAndShow(this.map.view.bounds));
    this.part("box-network")?.addEventListener("click", () => this.takeAndShow(this.setup.frame));
    this.part("box-terrain")?.addEventListener("click", () => this.takeAndShow(this.setup.terrain));
  }

  get bounds() {
    const bounds = parseBounds(EDGES.map((edge) => this.fields[edge].value).join(","));
    const isAcrossDateLine = +this.fields.east.value < +this.fields.west.value;
    return bounds && isAcrossDateLine && bounds[1] - bounds[0] > WIDEST_ACROSS_DEG ? null : bounds;
  }

  get usesBox() {
    return true;
  }

  get wantedPixelCount() {
    const { pixels } = this.setup;
    return this.fields.format.value === "insar-stack" ? pixels.in_stack : pixels.in_map;
  }

  /** In metres: the usual size, or for a wide box a multiple of it. Null if there is no box or no such field. */
  get suggestedPixel() {
    const { pixels } = this.setup;
    if (!pixels || !this.bounds) {
      return null;
    }

    const [height, width] = sidesInMetres(this.bounds);
    const multiple = Math.round(Math.sqrt((height * width) / this.wantedPixelCount) / pixels.usual_m);
    return pixels.usual_m * Math.max(multiple, 1);
  }

  suggestPixel() {
    if (!this.isPixelChosen && this.suggestedPixel) {
      this.fields.pixel_m.value = this.suggestedPixel;
    }
  }

  allowDrawing(isAllowed) {
    this.map.isDrawingBox = isAllowed;
    this.map.element.classList.toggle("is-drawing", isAllowed);
    this.part("box-draw").setAttribute("aria-pressed", isAllowed);
    if (isAllowed) {
      this.map.element.scrollIntoView({ block: "nearest" });
    }
  }

  take(bounds) {
    EDGES.forEach((edge, index) => (this.fields[edge].value = +bounds[index].toFixed(4)));
    this.suggestPixel();
    this.show();
  }

  takeAndShow(bounds) {
    this.take(bounds);
    this.map.moveTo(View.fitting(widened(bounds), ...this.map.size));
  }

  sizeInWords(bounds) {
    const [height, width] = sidesInMetres(bounds);
    const kilometres = (metres) => spokenNumber(metres / 1000, metres < 10000 ? 1 : 0);
    const size = `${kilometres(width)} × ${kilometres(height)} km`;
    const pixelMetres = +this.fields.pixel_m?.value;
    if (!(pixelMetres > 0)) {
      return `${size}.`;
    }
    const [rows, columns] = [height, width].map((metres) => Math.max(Math.round(metres / pixelMetres), 2));
    return `${size}, in ${spokenNumber(columns)} × ${spokenNumber(rows)} pixels.${this.fileInWords(rows * columns)}`;
  }

  /** A subclass may say what a map of so many pixels makes of the file. */
  fileInWords() {
    return "";
  }

  async draw() {
    const { bounds } = this;
    const view = this.map.restView;
    const hasAllEdges = EDGES.every((edge) => this.fields[edge].value !== "");
    const withoutBox = hasAllEdges ? "The edges make no box." : "Draw a box, or enter its four edges.";
    this.part("size").textContent = bounds ? this.sizeInWords(bounds) : withoutBox;
    const box = bounds && this.usesBox ? [boxMark(view, bounds)] : [];
    await this.map.mark([stationMarks(view, this.stations), ...box], view);

    // The base map reports its own failure.
    const relief = await this.map.ground.catch(() => null);
    if (relief && this.part("about")) {
      this.part("about").textContent = `This view shows ${relief.surface}.`;
    }
  }
}

function widened([west, east, south, north]) {
  const across = ((east - west) * (AROUND_BOX - 1)) / 2;
  const up = ((north - south) * (AROUND_BOX - 1)) / 2;
  return [west - across, east + across, south - up, north + up];
}
