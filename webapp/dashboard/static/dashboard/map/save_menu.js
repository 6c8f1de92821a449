// The delay map's menu for saving: what goes into each file, and what the file is called.

import { Camera, download, record, tableOf, toBlob } from "./saving.js";
import { HOUR } from "./timeline.js";

const WIDEST_VIDEO = 1600;

export class SaveMenu {
  constructor(page) {
    this.page = page;
    this.isFilming = false;
    // While a video is drawn: the ColourScale of its first frame, which all the others take.
    this.scale = null;

    const actions = { "save-picture": this.savePicture, "save-video": this.saveVideo, "save-table": this.saveTable };
    for (const [name, action] of Object.entries(actions)) {
      page.part(name).addEventListener("click", async () => {
        page.part("save").open = false;
        try {
          page.timeBar.stop();
          await page.refresh();
          if (!page.shown) {
            throw new Error("There is no map to save at this time. Step to a time with data.");
          }
          await action.call(this);
        } catch (error) {
          page.map.report(error);
        }
      });
    }
    page.part("stop-video").addEventListener("click", () => (this.isFilming = false));
    page.part("save").addEventListener("toggle", () => this.showFrameCount());
    page.part("video-length").addEventListener("change", () => this.showFrameCount());
  }

  fileName(suffix, { hasTime = true } = {}) {
    const { setup, layer, timeBar } = this.page;
    const parts = [setup.record ? `dataset-${setup.dataset}` : `run-${setup.run}`, layer];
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
      credit: setup.terrain_credit,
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

  /** The times that a video would show: of the bar's span, or of some hours in it from the time that is set. */
  get videoSteps() {
    const { timeBar } = this.page;
    const { span, moment } = timeBar;
    const hours = +this.page.part("video-length").value;
    return timeBar.framesIn(hours ? [moment, Math.min(moment + hours * HOUR, span[1])] : span);
  }

  showFrameCount() {
    const count = this.videoSteps.length;
    this.page.part("video-frames").textContent = count === 1 ? "1 frame" : `${count} frames`;
  }

  /** In the view, and with the length and the speed, that are set. */
  async saveVideo() {
    const { page } = this;
    const startMoment = page.timeBar.moment;
    await page.timelineLoaded;
    this.showFilming(true);
    try {
      const frames = await this.takeFrames(this.videoSteps);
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
      page.timeBar.choose(startMoment);
    }
  }

  async takeFrames(steps) {
    const { page } = this;
    const { layer } = page;
    const view = page.shown.view;
    const camera = new Camera(page.map, Math.min(WIDEST_VIDEO / view.width, Math.max(devicePixelRatio, 1)));

    const frames = [];
    const finishedAt = [];
    while (this.isFilming && frames.length < steps.length) {
      const left = timeLeft(finishedAt, steps.length, page.timeBar.framesPerSecond);
      page.part("filming-stage").textContent = `Drawing frame ${frames.length + 1} of ${steps.length}. ${left}`;
      await page.timeBar.choose(steps[frames.length]);
      if (page.map.view !== view || page.layer !== layer || page.shown?.moment !== steps[frames.length]) {
        throw new Error("A frame could not be drawn, or the map was changed meanwhile. Save the animation again.");
      }

      this.scale ??= page.shown.scale;
      frames.push(await toBlob(await camera.picture(view, this.caption), "image/jpeg"));
      finishedAt.push(performance.now());
    }
    return frames;
  }

  showFilming(isFilming) {
    this.isFilming = isFilming;
    this.scale = null;
    this.page.part("filming").hidden = !isFilming;
    this.page.part("save-video").disabled = isFilming;
  }
}

/** In words, with the recording. The first frame also finds the colours, so the pace is that of the later ones. */
function timeLeft(finishedAt, frameCount, framesPerSecond) {
  if (finishedAt.length < 3) {
    return "";
  }

  const secondsPerFrame = (finishedAt.at(-1) - finishedAt[0]) / 1000 / (finishedAt.length - 1);
  const seconds = secondsPerFrame * (frameCount - finishedAt.length) + frameCount / framesPerSecond;
  return seconds > 90 ? `About ${Math.round(seconds / 60)} min left.` : `About ${5 * Math.ceil(seconds / 5)} s left.`;
}
