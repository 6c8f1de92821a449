// The export form: a form with a box, which shows only the parts that the chosen format uses.

import { BoxForm } from "./box_form.js";

export class ExportForm extends BoxForm {
  constructor(root, setup) {
    super(root, setup);
    this.sections = root.querySelectorAll("[data-part]");
    this.part("box-form").addEventListener("input", () => this.showSections());
    this.showSections();

    // A file that is sent at once leaves the page as it is, so an earlier try's errors would stay.
    this.part("box-form").addEventListener("submit", ({ target }) => {
      target.querySelectorAll(".note.error, .errorlist").forEach((error) => error.remove());
    });
  }

  get usedParts() {
    const { format, when, layer } = this.fields;
    const parts = this.setup.parts_by_layer[layer.value] ?? this.setup.parts;
    return parts[format.value][when.value];
  }

  get wantedPixelCount() {
    const isSlow = this.usedParts.includes("layer") && this.setup.slow_layers.includes(this.fields.layer.value);
    return isSlow ? this.setup.pixels.in_slow_map : super.wantedPixelCount;
  }

  get usesBox() {
    return this.usedParts.includes("box");
  }

  showSections() {
    for (const section of this.sections) {
      section.hidden = !this.usedParts.includes(section.dataset.part);
    }
  }
}
