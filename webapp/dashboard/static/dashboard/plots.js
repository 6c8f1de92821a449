// Draws the page's figures in its colours, and gives their data as CSV.
"use strict";

const Plots = {
  // In pixels, of a figure that names none.
  height: 340,
  // In pixels: a figure of less width has few ticks on a time axis.
  narrow: 420,

  colour: (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim(),

  // Plotly reads markup in labels.
  text: (value) => String(value).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;"),

  draw(element, data, layout) {
    const axis = (settings) => ({
      gridcolor: Plots.colour("rule"),
      zerolinecolor: Plots.colour("rule"),
      automargin: true,
      ...settings,
    });

    // Plotly would turn the two-line labels of a narrow time axis on end, where they find no room.
    const isOfTime = /^\d{4}-\d\d-\d\dT/.test(data[0]?.x?.[0]);
    const fewTicks = isOfTime && element.clientWidth < Plots.narrow ? { tickangle: 0, nticks: 3 } : {};
    const themed = {
      height: Plots.height,
      margin: { l: 10, r: 10, t: 24, b: 24 },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      font: { color: Plots.colour("ink"), family: "system-ui, sans-serif" },
      modebar: { bgcolor: "rgba(0,0,0,0)", color: Plots.colour("quiet"), activecolor: Plots.colour("accent") },
      colorway: [
        "#0072b2",
        "#e69f00",
        "#009e73",
        "#cc79a7",
        "#56b4e9",
        "#d55e00",
        "#8a8f98",
        "#b8a800",
        "#7a5195",
        "#a0522d",
      ],
      ...layout,
      xaxis: axis({ ...fewTicks, ...layout.xaxis }),
      yaxis: axis(layout.yaxis),
      legend: { orientation: "h", y: 1.02, yanchor: "bottom", ...layout.legend },
    };
    return Plotly.react(element, data.map(Plots.withRoundTimes), themed, {
      responsive: true,
      displaylogo: false,
      showSendToCloud: false,
      modeBarButtonsToRemove: ["select2d", "lasso2d"],
    });
  },

  /** Put a series' times on whole minutes, unless many lie closer than that. `exactX` keeps them for the CSV. */
  withRoundTimes(trace) {
    const known = Array.isArray(trace.x) ? trace.x.filter((x) => x !== null) : [];
    if (!known.length || !known.every((x) => /^\d{4}-\d\d-\d\dT.+(Z|\+00:00)$/.test(x))) {
      return trace;
    }

    const rounded = (x) => x && new Date(Math.round(Date.parse(x) / 60_000) * 60_000).toISOString();
    const minuteCount = new Set(known.map(rounded)).size;
    if (minuteCount < 0.75 * new Set(known).size) {
      return trace;
    }
    return { xhoverformat: "%Y-%m-%d %H:%M", ...trace, x: trace.x.map(rounded), exactX: trace.x };
  },

  // The inverse of `text`.
  plain: (label) => label.replace(/&lt;/g, "<").replace(/&gt;/g, ">").replace(/&amp;/g, "&"),

  csvCell(value) {
    if (typeof value !== "string") {
      return value ?? "";
    }
    // A leading apostrophe keeps a spreadsheet from taking a name for a formula.
    const harmless = Plots.plain(value).replace(/^\s*[=+\-@]/, "'$&");
    return `"${harmless.replace(/"/g, '""')}"`;
  },

  // One for each point or cell: the series, x, y, a value and a label.
  csvRows(trace) {
    if (trace.z) {
      return trace.y.flatMap((north, i) => trace.x.map((east, j) => [trace.name, east, north, trace.z[i][j], ""]));
    }

    // The bars of a sky plot start at a zenith angle, and are 10° long.
    const x = trace.theta ?? trace.exactX ?? trace.x;
    const y = trace.theta ? trace.base.map((ring) => 85 - ring) : trace.y;
    const at = (values, i) => (Array.isArray(values) ? values[i] : "");

    const rows = x.map((value, i) => [trace.name, value, y[i], at(trace.marker?.color, i), at(trace.text, i)]);
    return rows.filter((row) => row[1] !== null);
  },

  csv(element) {
    const { xaxis, yaxis } = element.layout;
    const heading = ["series", xaxis?.title?.text || "x", yaxis?.title?.text || "y", "value", "label"];
    const rows = element.data.filter((trace) => trace.meta !== "outline").flatMap(Plots.csvRows);
    return [heading, ...rows].map((row) => row.map(Plots.csvCell).join(",")).join("\n") + "\n";
  },
};

for (const element of document.querySelectorAll("[data-plot]")) {
  const { data, layout } = JSON.parse(element.firstElementChild.textContent);

  // Plotly takes the height from the element when the window is resized.
  element.style.height = `${layout.height ?? Plots.height}px`;

  const draw = () => Plots.draw(element, data, layout);
  draw();
  matchMedia("screen and (prefers-color-scheme: dark)").addEventListener("change", draw);
}

for (const button of document.querySelectorAll("[data-download]")) {
  button.addEventListener("click", () => {
    const link = document.createElement("a");
    link.href = URL.createObjectURL(
      new Blob([Plots.csv(button.closest(".card").querySelector(".js-plotly-plot"))], { type: "text/csv" }),
    );
    link.download = `${button.dataset.download}${document.querySelector("h1 .simulated") ? "-simulated" : ""}.csv`;
    link.click();
    URL.revokeObjectURL(link.href);
  });
}
