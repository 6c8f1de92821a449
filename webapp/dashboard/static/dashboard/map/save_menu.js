// The delay map's menu for saving: what goes into each file, and what the file is called.

import { Camera, download, record, tableOf, toBlob } from "./saving.js";

// A longer run is thinned to this many frames.
const MOST_FRAMES = 400;
const WIDEST_VIDEO = 1600;

export class SaveMenu {
  constructor(page) {
    this.page = page;
    this.isFilming = false;

    const actions = { "save-picture": this.savePicture, "save-video": this.saveVideo, "save-table": this.saveTable };
    for (const [name, action] of Object.entries(actions)) {
      page.part(name).addEventListener("click", async () => {
        page.part("save").open = false;
        try {
          page.timeBar.stop();
          await page.refresh();
          await action.call(this);
        } catch (error) {
          page.map.report(error);
        }
      });
    }
    page.part("stop-video").addEventListener("click", () => (this.isFilming = false));
  }

  fileName(suffix, { hasTime = true } = {}) {
    const { setup, layer, timeBar } = this.page;
    const parts = [`run-${setup.run}`, layer];
    if (hasTime) {
      parts.push(timeBar.spoken().replace(" ", "T").replaceAll(":", ""));
    }
    if (setup.simulated) {
      parts.push("simulated");
    }
    return `${parts.join("-")}.${suffix}`;
  }

  get caption() {
    const { setup, shown } = this.page;
    return {
      title: `${setup.layers[shown.answer.layer].title}${setup.simulated ? " (simulated)" : ""}`,
      line: `${shown.spokenTime} UTC · ${setup.name}`,
      note: `TropNet. ${this.page.provenance} Geography: Natural Earth, NOAA.`,
      scale: shown.scale,
    };
  }

  async savePicture() {
    await this.page.refine();
    const canvas = await new Camera(this.page.map, 2).picture(this.page.shown.view, this.caption);
    download(await toBlob(canvas, "image/png"), this.fileName("png"));
  }

  saveTable() {
    download(tableOf(this.page.shown, this.page.layer), this.fileName("csv"));
  }

  /** The whole run in the view and at the speed that are set. */
  async saveVideo() {
    const { page } = this;
    const startIndex = page.timeBar.index;
    this.showFilming(true);
    try {
      const frames = await this.takeFrames();
      const speed = page.timeBar.framesPerSecond;
      page.part("filming-stage").textContent = `Recording ${
        Math.ceil(frames.length / speed)
      } s. Keep this tab in front.`;
      const video = this.isFilming && await record(frames, speed, () => this.isFilming);
      if (this.isFilming) {
        download(video, this.fileName(video.type.split("/")[1], { hasTime: false }));
      }
    } finally {
      this.showFilming(false);
      page.timeBar.choose(startIndex);
    }
  }

  async takeFrames() {
    const { page } = this;
    const view = page.shown.view;
    const camera = new Camera(page.map, Math.min(WIDEST_VIDEO / view.width, Math.max(devicePixelRatio, 1)));
    const stride = Math.ceil(page.timeBar.times.length / MOST_FRAMES);
    const count = Math.ceil(page.timeBar.times.length / stride);

    const frames = [];
    while (this.isFilming && frames.length < count) {
      page.part("filming-stage").textContent = `Drawing frame ${frames.length + 1} of ${count}.`;
      await page.timeBar.choose(frames.length * stride);
      if (page.map.view !== view || page.shown.spokenTime !== page.timeBar.spoken()) {
        throw new Error("A frame could not be drawn, or the map was moved meanwhile. Save the animation again.");
      }
      frames.push(await toBlob(await camera.picture(view, this.caption), "image/jpeg"));
    }
    return frames;
  }

  showFilming(isFilming) {
    this.isFilming = isFilming;
    this.page.part("filming").hidden = !isFilming;
    this.page.part("save-video").disabled = isFilming;
  }
}
