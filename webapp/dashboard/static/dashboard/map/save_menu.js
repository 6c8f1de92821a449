// The delay map's menu for saving. A file's values, caption and name all come from one frame, as run_map.js makes it.

import { getJson } from "./requests.js";
import { Camera, download, record, seriesTableOf, tableOf, toBlob } from "./saving.js";
import { sigmaLayerOf } from "./series.js";
import { HOUR } from "./timeline.js";

const WIDEST_VIDEO = 1600;
// The API gives no more in one series.
const MOST_SERIES_TIMES = 10_000;

export class SaveMenu {
  constructor(page) {
    this.page = page;
    // The video that is being made, or null.
    this.film = null;

    const actions = {
      "save-picture": ["The picture", () => this.savePicture()],
      "save-video": ["The video", () => this.saveVideo()],
      "save-table": ["The CSV file", () => this.saveTable()],
      "save-series": ["The series", () => this.saveSeries()],
    };
    for (const [task, [noun, action]] of Object.entries(actions)) {
      page.part(task).addEventListener("click", () => {
        page.part("save").open = false;
        page.timeBar.stop();
        this.attempt(task, noun, action);
      });
    }
    page.part("stop-video").addEventListener("click", () => this.showFilm(null));
    page.part("save").addEventListener("toggle", () => this.showFrameCount());
    page.part("video-length").addEventListener("change", () => this.showFrameCount());
    addEventListener("beforeunload", (event) => this.film && event.preventDefault());
  }

  /** An error may carry `resume`, which goes on from where the work stopped. */
  async attempt(task, noun, action) {
    const { troubles } = this.page.map;
    try {
      await action();
      troubles.succeeded(task);
    } catch (error) {
      const retry = () => this.attempt(task, noun, error.resume ?? action);
      troubles.answer(task, error, { lead: `${noun} was not saved.`, retry });
    }
  }

  /** Waits for the map that the controls ask for, and throws if it cannot be drawn. */
  async currentFrame() {
    const { page } = this;
    await page.refresh();
    if (!page.timeBar.stretch) {
      throw new Error("There is no map at this time. Step to a time with data.");
    }
    if (!page.isCurrent) {
      throw new Error("The map could not be drawn.");
    }
    return page.shown;
  }

  get sourceName() {
    const { setup } = this.page;
    return setup.record ? `dataset-${setup.dataset}` : `run-${setup.run}`;
  }

  fileName(frame, suffix, { hasTime = true } = {}) {
    const parts = [
      this.sourceName,
      frame.layer,
      frame.question.height && `${frame.question.height}m`,
      hasTime && frame.spokenTime.replace(" ", "T").replaceAll(":", ""),
      hasTime && frame.answer.forecast && "forecast",
      frame.isSimulated && "simulated",
    ];
    return `${parts.filter(Boolean).join("-")}.${suffix}`;
  }

  captionOf(frame) {
    const { setup } = this.page;
    return {
      title: `${frame.title}${frame.isSimulated ? " (simulated)" : ""}`,
      line: [`${frame.spokenTime} UTC`, frame.remark, setup.name].filter(Boolean).join(" · "),
      note: ["TropNet.", ...frame.warnings, frame.sources, "Geography: Natural Earth, NOAA."].join(" "),
      credit: setup.terrain_credit,
    };
  }

  async savePicture() {
    const { page } = this;
    await this.currentFrame();
    await page.refine();
    const frame = await this.currentFrame();
    const camera = new Camera(page.map, frame.view, 2);
    const canvas = await camera.picture(frame, page.marksOf(frame), this.captionOf(frame));
    download(await toBlob(canvas, "image/png"), this.fileName(frame, "png"));
  }

  async saveTable() {
    const frame = await this.currentFrame();
    const layer = sigmaLayerOf(frame.layer);
    const hasSigma = Object.hasOwn(this.page.setup.layers, layer);
    const question = { ...frame.question, layer, fit: "moment", start: "", end: "" };
    const sigma = hasSigma && await this.page.fetchFrame({ ...frame, question });
    download(tableOf(frame, sigma), this.fileName(frame, "csv"));
  }

  /** Saves the picked place through the bar's span. The plot is thinned, so the series is asked for anew. */
  async saveSeries() {
    const { setup, series: { seriesQuestion: plotted } } = this.page;
    const series = await getJson(
      `${setup.api}series/`,
      plotted.rover ? plotted : { ...plotted, most: MOST_SERIES_TIMES },
    );
    const place = `${series.latitude.toFixed(3)}_${series.longitude.toFixed(3)}`;
    const parts = [this.sourceName, "series", place, series.thinned && "thinned", series.simulated && "simulated"];
    download(seriesTableOf(series), `${parts.filter(Boolean).join("-")}.csv`);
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

  /** The video keeps the view, the layer, the times and the speed of its start, and is drawn apart from the page. */
  async saveVideo() {
    const { page } = this;
    await page.timelineLoaded;
    const start = await this.currentFrame();
    const density = Math.min(WIDEST_VIDEO / start.view.width, Math.max(devicePixelRatio, 1));
    await this.finish({
      start,
      questions: this.videoSteps.map((moment) => page.questionAt(moment, "run")),
      overlay: page.overlay,
      speed: page.timeBar.framesPerSecond,
      camera: new Camera(page.map, start.view, density),
      // All frames take the ColourScale of the first, so that they can be compared.
      scale: null,
      pictures: [],
    });
  }

  /** Draws the frames that a film still lacks, and records it. */
  async finish(film) {
    if (this.film) {
      return;
    }

    const isWanted = () => this.film === film;
    this.showFilm(film);
    try {
      await this.takePictures(film, isWanted);
      if (isWanted()) {
        this.showStage(`Recording ${Math.ceil(film.pictures.length / film.speed)} s. Keep this tab in front.`);
        const video = await record(film.pictures, film.speed, isWanted);
        if (isWanted()) {
          download(video, this.fileName(film.start, video.type.split("/")[1], { hasTime: false }));
        }
      }
    } catch (error) {
      if (isWanted()) {
        const kept = `${film.pictures.length} of its ${film.questions.length} frames are drawn, and are kept.`;
        throw Object.assign(new Error(`${error.message} ${kept}`), { resume: () => this.finish(film) });
      }
    } finally {
      if (isWanted()) {
        this.showFilm(null);
      }
    }
  }

  async takePictures(film, isWanted) {
    const { start: { view, ground }, questions, pictures } = film;
    const finishedAt = [];
    while (isWanted() && pictures.length < questions.length) {
      const left = timeLeft(finishedAt, questions.length - pictures.length, questions.length / film.speed);
      this.showStage(`Drawing frame ${pictures.length + 1} of ${questions.length}. ${left}`);

      const question = questions[pictures.length];
      const frame = await this.page.fetchFrame({ question, view, ground, detail: "quick", scale: film.scale });
      film.scale = frame.scale;
      const canvas = await film.camera.picture(frame, this.page.marksOf(frame, film.overlay), this.captionOf(frame));
      pictures.push(await toBlob(canvas, "image/jpeg"));
      finishedAt.push(performance.now());
    }
  }

  showStage(words) {
    this.page.part("filming-stage").textContent = words;
  }

  showFilm(film) {
    this.film = film;
    this.page.part("filming").hidden = !film;
    this.page.part("save-video").disabled = Boolean(film);
  }
}

/** Says how long the video will still take. The first frame also finds the colours, so the later ones set the pace. */
function timeLeft(finishedAt, framesLeft, recordingSeconds) {
  if (finishedAt.length < 3) {
    return "";
  }

  const secondsPerFrame = (finishedAt.at(-1) - finishedAt[0]) / 1000 / (finishedAt.length - 1);
  const seconds = secondsPerFrame * framesLeft + recordingSeconds;
  return seconds > 90 ? `About ${Math.round(seconds / 60)} min left.` : `About ${5 * Math.ceil(seconds / 5)} s left.`;
}
