// The view as a picture, the animation as a video, and the view's values as a table.

import { paintDraped } from "./drape.js";
import { plotOnView } from "./geography.js";
import { FONT } from "./palettes.js";
import { pause } from "./requests.js";

const VIDEO_TYPES = ["video/mp4;codecs=avc1", "video/webm;codecs=vp9", "video/webm", "video/mp4"];
const VIDEO_BITS_PER_SECOND = 8e6;
const CAPTION_PIXELS = 100;
const CREDIT_SIZE = 9;
const CREDIT_LINE_PIXELS = 12;
const TABLE_CELLS = 100;

export function download(blob, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(blob);
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

export function toBlob(canvas, type) {
  return new Promise((done) => canvas.toBlob(done, type, 0.95));
}

/**
 * Makes pictures of frames, with a caption. It copies the base map when it is made, so the user may then move the map.
 * A tile server's tiles are not in the pictures.
 */
export class Camera {
  /** The base map must have been drawn for `view`. */
  constructor(map, view, density) {
    const { relief, water, lines, names } = map.sheets;
    const { label, pixels } = map.scaleBar;
    this.view = view;
    this.density = density;
    this.scaleBar = { label, pixels: (pixels * map.view.metresPerPixel) / view.metresPerPixel };
    this.colours = document.createElement("canvas");

    const size = { resizeWidth: Math.round(density * view.width), resizeHeight: Math.round(density * view.height) };
    this.sheets = Promise.all([
      ...[relief, water].map((sheet) => createImageBitmap(sheet)),
      ...[lines, names].map(async (sheet) => createImageBitmap(await imageOf(sheet), size)),
    ]);
  }

  /** Draws Plotly's traces outside the page, and gives them as an image. */
  async plotted(traces) {
    const sheet = document.createElement("div");
    try {
      await plotOnView(sheet, this.view, traces);
      return await imageOf(sheet);
    } finally {
      Plotly.purge(sheet);
    }
  }

  /** `marks` are Plotly's traces. `caption` has a title, a line under it, a note, and any credit for the terrain. */
  async picture(frame, marks, caption) {
    const { view } = this;
    const canvas = document.createElement("canvas");
    const creditLines = wrapped(canvas.getContext("2d"), caption.credit ?? "", view.width - 32);
    const captionHeight = CAPTION_PIXELS + CREDIT_LINE_PIXELS * creditLines.length;

    // Video encoders want even sides.
    canvas.width = 2 * Math.floor((this.density * view.width) / 2);
    canvas.height = 2 * Math.floor((this.density * (view.height + captionHeight)) / 2);
    const context = canvas.getContext("2d");
    context.scale(this.density, this.density);

    const [relief, water, lines, names] = await this.sheets;
    paintDraped(this.colours, frame.draped, frame.relief, frame.scale);
    for (const sheet of [relief, this.colours, water, lines, await this.plotted(marks), names]) {
      context.drawImage(sheet, 0, 0, view.width, view.height);
    }

    drawScaleBar(context, view, this.scaleBar);
    context.translate(0, view.height);
    drawCaption(context, view.width, captionHeight, caption, frame.scale);
    creditLines.forEach((line, index) => {
      write(context, line, 16, CAPTION_PIXELS + CREDIT_LINE_PIXELS * index, { size: CREDIT_SIZE, colour: "quiet" });
    });
    return canvas;
  }
}

/** Copies a sheet that Plotly has drawn into an image. */
async function imageOf(sheet) {
  const svg = new XMLSerializer().serializeToString(sheet.querySelector(".main-svg"));
  const image = new Image();
  image.src = `data:image/svg+xml,${encodeURIComponent(svg)}`;
  await image.decode();
  return image;
}

function write(context, text, left, top, { size = 12, weight = 400, align = "left", colour = "ink", width } = {}) {
  context.font = `${weight} ${size}px ${FONT}`;
  context.textAlign = align;
  context.fillStyle = Plots.colour(colour);
  context.fillText(text, left, top, width);
}

/** Breaks a credit into lines of at most that width. */
function wrapped(context, text, width) {
  context.font = `${CREDIT_SIZE}px ${FONT}`;
  const lines = [];
  for (const word of text.split(" ").filter(Boolean)) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length && context.measureText(longer).width <= width) {
      lines[lines.length - 1] = longer;
    } else {
      lines.push(word);
    }
  }
  return lines;
}

function drawScaleBar(context, view, { label, pixels }) {
  context.fillStyle = Plots.colour("card");
  context.fillRect(10, view.height - 36, pixels + 12, 26);
  write(context, label, 16 + pixels / 2, view.height - 21, { size: 11, align: "center" });
  context.fillRect(16, view.height - 17, pixels, 2);
}

function drawCaption(context, width, height, { title, line, note }, scale) {
  context.fillStyle = Plots.colour("card");
  context.fillRect(0, 0, width, height);

  const barWidth = Math.min(320, 0.36 * width);
  const barLeft = width - barWidth - 20;
  write(context, title, 16, 32, { size: 20, weight: 700, width: barLeft - 32 });
  write(context, line, 16, 56, { size: 15, width: barLeft - 32 });
  write(context, note, 16, 84, { size: 11, colour: "quiet", width: width - 32 });

  const gradient = context.createLinearGradient(barLeft, 0, barLeft + barWidth, 0);
  scale.stops.forEach(([share, colour]) => gradient.addColorStop(share, colour));
  context.fillStyle = gradient;
  context.fillRect(barLeft, 26, barWidth, 14);
  write(context, "mm", barLeft + barWidth, 20, { size: 11, align: "right", colour: "quiet" });
  for (const { share, label } of scale.ticks()) {
    write(context, label, barLeft + share * barWidth, 56, { align: "center" });
  }
}

/** Plays pictures into the browser's own video encoder, which takes as long as the video is. */
export async function record(frames, framesPerSecond, isWanted) {
  const mimeType = globalThis.MediaRecorder && VIDEO_TYPES.find((type) => MediaRecorder.isTypeSupported(type));
  if (!mimeType) {
    throw new Error("This browser cannot record video. Save single pictures, or try another browser.");
  }

  const first = await createImageBitmap(frames[0]);
  const canvas = Object.assign(document.createElement("canvas"), { width: first.width, height: first.height });
  const context = canvas.getContext("2d");
  context.drawImage(first, 0, 0);

  const recorder = new MediaRecorder(canvas.captureStream(), { mimeType, videoBitsPerSecond: VIDEO_BITS_PER_SECOND });
  const pieces = [];
  recorder.addEventListener("dataavailable", (event) => pieces.push(event.data));
  const stopped = new Promise((done) => recorder.addEventListener("stop", done));
  recorder.start();

  // The last frame comes twice, or it would have no length.
  for (const frame of [...frames, frames.at(-1)]) {
    if (!isWanted()) {
      break;
    }
    const [picture] = await Promise.all([createImageBitmap(frame), pause(1000 / framesPerSecond)]);
    context.drawImage(picture, 0, 0);
    picture.close();
  }
  await pause(300);
  recorder.stop();
  await stopped;
  return new Blob(pieces, { type: mimeType.split(";")[0] });
}

/** The API's series of a place as CSV, with each of its lengths and sigmas in millimetres. */
export function seriesTableOf(series) {
  const names = Object.keys(series).filter((name) => name.endsWith("_m") && series[name]?.some((m) => m !== null));
  const heading = ["time", "latitude", "longitude", "height_m", ...names.map((name) => `${name}m`), "forecast", "run"];
  const rows = Plots.withRoundTimes({ x: series.time }).x.map((time, at) => [
    time.replace(".000Z", "Z"),
    series.latitude,
    series.longitude,
    series.height,
    ...names.map((name) => (series[name][at] === null ? "" : (1000 * series[name][at]).toFixed(2))),
    series.forecast[at],
    series.runs[at],
  ]);
  return new Blob([heading, ...rows].map((row) => `${row.join(",")}\n`), { type: "text/csv" });
}

/**
 * A frame's values as CSV, at about a hundred places along each row, where the network has any support.
 * `sigma` is the frame of the layer's sigma in the same view, if it has one.
 */
export function tableOf({ view, relief, draped, layer }, sigma) {
  const stride = Math.ceil(draped.columns / TABLE_CELLS);
  const lines = [`latitude,longitude,ground_above_sea_level_m,${layer}_mm,support${sigma ? `,${layer}_sigma_mm` : ""}`];
  for (let row = 0; row < draped.rows; row += stride) {
    for (let column = 0; column < draped.columns; column += stride) {
      const index = row * draped.columns + column;
      const place = view.placeAt(
        ((column + 0.5) * view.width) / draped.columns,
        ((row + 0.5) * view.height) / draped.rows,
      );
      const support = Math.min(draped.support[index], 1);
      if (support > 0.02 && Number.isFinite(draped.values[index])) {
        const where = [place.latitude.toFixed(5), place.longitude.toFixed(5), relief.heights[index]];
        const error = sigma ? [sigma.draped.values[index].toFixed(2)] : [];
        lines.push([...where, draped.values[index].toFixed(1), support.toFixed(2), ...error].join(","));
      }
    }
  }
  return new Blob([`${lines.join("\n")}\n`], { type: "text/csv" });
}
