// The map's colours. The base map is grey, so that all colour on it is data.

const THEMES = {
  light: {
    land: [232, 230, 225],
    highland: [206, 202, 195],
    sea: "#c3ced6",
    seaVeil: "rgba(232, 240, 246, 0.34)",
    lakeVeil: "rgba(214, 228, 238, 0.62)",
    coast: "rgba(22, 36, 50, 0.8)",
    border: "rgba(30, 30, 44, 0.62)",
    province: "rgba(30, 30, 44, 0.2)",
    river: "rgba(236, 246, 255, 0.5)",
    town: "#1c232b",
    station: "#0c1118",
    halo: "rgba(255, 255, 255, 0.78)",
    opacity: 0.94,
  },
  dark: {
    land: [52, 57, 65],
    highland: [76, 81, 89],
    sea: "#141a22",
    seaVeil: "rgba(10, 16, 26, 0.36)",
    lakeVeil: "rgba(14, 22, 32, 0.58)",
    coast: "rgba(226, 235, 244, 0.72)",
    border: "rgba(8, 10, 16, 0.75)",
    province: "rgba(8, 10, 16, 0.28)",
    river: "rgba(214, 234, 252, 0.3)",
    town: "#e9edf2",
    station: "#ffffff",
    halo: "rgba(8, 12, 18, 0.72)",
    opacity: 0.92,
  },
};

// By the kind of layer, from low to high. Each darkens steadily, from one end or from the middle, so it can be
// read without telling red from green.
const PALETTES = {
  amount: ["#fbe8ae", "#dbe59d", "#a0d59c", "#5fc0ad", "#2fa0bd", "#2879b9", "#3553a6", "#3a2d80"],
  difference: ["#7a4210", "#b8762d", "#e3bd7d", "#f6f2e8", "#8fd0cb", "#2c98a8", "#12507e"],
  sigma: ["#fcf4d7", "#f8cd8b", "#f0956b", "#d15a75", "#933383", "#481d68"],
};

export const MARK_COLOUR = "#e8501e";
export const FONT = "system-ui, sans-serif";
export const darkScheme = matchMedia("screen and (prefers-color-scheme: dark)");

export function theme() {
  return darkScheme.matches ? THEMES.dark : THEMES.light;
}

/** Colours for values in millimetres. A difference has zero in the middle. `classes` are [from metres, words]. */
export class ColourScale {
  constructor(kind, [lowMetres, highMetres], classes = []) {
    this.classes = classes.map(([metres, words]) => ({ from: 1000 * metres, words }));
    const size = Math.max(Math.abs(lowMetres), Math.abs(highMetres));
    this.low = 1000 * (kind === "difference" ? -size : lowMetres);
    if (kind === "sigma") {
      this.low = Math.max(this.low, 0);
    }
    this.high = 1000 * (kind === "difference" ? size : highMetres);
    this.colours = PALETTES[kind];
  }

  /** As Plotly takes them. */
  get stops() {
    return this.colours.map((colour, index) => [index / (this.colours.length - 1), colour]);
  }

  /** Red, green and blue of 256 steps. */
  table() {
    const channel = (colour, index) => parseInt(colour.slice(1 + 2 * index, 3 + 2 * index), 16);
    return Uint8Array.from({ length: 3 * 256 }, (_, entry) => {
      const place = (Math.floor(entry / 3) / 255) * (this.colours.length - 1);
      const before = Math.min(Math.floor(place), this.colours.length - 2);
      const low = channel(this.colours[before], entry % 3);
      const high = channel(this.colours[before + 1], entry % 3);
      return Math.round(low + (high - low) * (place - before));
    });
  }

  /** The words of a value's class, if the scale has classes. */
  classOf(value) {
    return this.classes.findLast(({ from }) => from <= value)?.words;
  }

  /** Round values to label, or the middles of the classes, each with its share of the way along the scale. */
  ticks() {
    if (this.classes.length) {
      return this.classes.map(({ from, words }, index) => {
        const middle = (from + (this.classes[index + 1]?.from ?? this.high)) / 2;
        return { share: (middle - this.low) / (this.high - this.low), label: words };
      });
    }

    const step = roundLength((this.high - this.low) / 2.6);
    const ticks = [];
    for (let count = Math.ceil(this.low / step); count * step <= this.high; count++) {
      const share = (count * step - this.low) / (this.high - this.low);
      ticks.push({ share, label: spokenNumber(count * step, step < 1 ? 1 : 0) });
    }
    return ticks;
  }
}

/** The greatest of 1, 2 or 5 times a power of ten that is no more than this. */
export function roundLength(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * [5, 2, 1].find((digit) => digit * power <= most * 1.000001);
}

export function spokenNumber(value, places = 0) {
  const digits = { minimumFractionDigits: places, maximumFractionDigits: places };
  return value.toLocaleString("en", { ...digits, signDisplay: "negative" }).replace("-", "−");
}
