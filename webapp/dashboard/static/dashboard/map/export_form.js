// The export form: a form with a box, which shows only the parts that the chosen format uses.
//
// Its values are kept in the page's entry of the history. So Back finds them as they were, before anything is drawn
// from them, which the browser's own restoring of a form does not promise.

import { BoxForm } from "./box_form.js";
import { sendInPlace, spokenBytes } from "./export_sending.js";
import { spokenNumber } from "./palettes.js";
import { MINUTE } from "./timeline.js";

// One date, with or without a time of its own.
const DATE = /\d{4}-?\d\d-?\d\d([T ]\d\d:[\d:]+)?/g;

export class ExportForm extends BoxForm {
  constructor(root, setup) {
    const form = root.querySelector("[data-box-form]");
    const kept = history.state?.exportForm;
    if (kept) {
      refill(form, kept.values);
    }
    super(root, setup);
    this.form = form;
    this.sections = root.querySelectorAll("[data-part]");

    this.isPixelChosen = kept?.isPixelChosen ?? this.isPixelChosen;
    this.suggestPixel();
    this.showSections();
    this.show();

    form.addEventListener("input", () => this.showSections());
    for (const kind of ["change", "submit"]) {
      form.addEventListener(kind, () => this.keep());
    }
    this.map.on("box", ({ isFinished }) => isFinished && this.keep());
    sendInPlace(form);
  }

  takeAndShow(bounds) {
    super.takeAndShow(bounds);
    this.keep();
  }

  keep() {
    const exportForm = { values: typedValues(this.form), isPixelChosen: this.isPixelChosen };
    history.replaceState({ ...history.state, exportForm }, "");
  }

  get usedParts() {
    const { format, when, layer } = this.fields;
    const parts = this.setup.parts_by_layer[layer.value] ?? this.setup.parts;
    return parts[format.value][when.value];
  }

  /** The number of times that the file will hold. That of a span is an estimate. */
  get timeCount() {
    const { dates, start, end, step } = this.fields;
    if (this.usedParts.includes("dates")) {
      return new Set(dates.value.match(DATE)).size;
    }

    const { stretches, step_minutes: usualMinutes } = this.setup.times;
    const stepMs = MINUTE * (+step.value > 0 ? +step.value : usualMinutes);
    const [from, to] = [timeIn(start) || -Infinity, timeIn(end) || Infinity];
    const lengths = stretches.map(([first, last]) => Math.min(last, to) - Math.max(first, from));
    return lengths.reduce((count, ms) => count + (ms < 0 ? 0 : Math.floor(ms / stepMs) + 1), 0);
  }

  get levelCount() {
    const heights = this.usedParts.includes("heights") ? this.fields.heights.value.match(/[^\s,;]+/g) : null;
    return heights?.length ?? 1;
  }

  /** The maps of a cube share one budget, so that more times give larger pixels. */
  get wantedPixelCount() {
    const { pixels, slow_layers: slowLayers } = this.setup;
    const isSlow = this.usedParts.includes("layer") && slowLayers.includes(this.fields.layer.value);
    const inOneMap = isSlow ? pixels.in_slow_map : super.wantedPixelCount;
    if (this.fields.format.value !== "netcdf") {
      return inOneMap;
    }
    return Math.min(inOneMap, Math.max(pixels.in_cube / (this.timeCount * this.levelCount), pixels.fewest));
  }

  get usesBox() {
    return this.usedParts.includes("box");
  }

  fileInWords(pixelCount) {
    const { timeCount, levelCount } = this;
    const bytes = pixelCount * timeCount * levelCount * this.setup.pixel_bytes[this.fields.format.value];
    const times = timeCount === 1 ? "one time" : `${spokenNumber(timeCount)} times`;
    return bytes ? ` With ${times}, that is about ${spokenBytes(bytes)} before compression.` : "";
  }

  showSections() {
    for (const section of this.sections) {
      section.hidden = !this.usedParts.includes(section.dataset.part);
    }
  }
}

/** A field's time in UTC, in milliseconds; NaN if it has none. */
function timeIn(field) {
  const [date, clock = "00:00"] = field.value.trim().replace(/Z$/, "").split(/[T ]+/);
  return Date.parse(`${date.replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3")}T${clock}Z`);
}
