// Draws the page's figures in its colours, and gives their data as CSV.
"use strict";

const Plots = {
  colour: (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim(),

  // Plotly reads markup in labels.
  text: (value) => String(value).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;"),

  draw(element, data, layout) {
    const axis = (own) => ({
      gridcolor: Plots.colour("rule"),
      zerolinecolor: Plots.colour("rule"),
      automargin: true,
      ...own,
    });
    const themed = {
      height: 340,
      margin: { l: 10, r: 10, t: 24, b: 24 },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      font: { color: Plots.colour("ink"), family: "system-ui, sans-serif" },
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
      xaxis: axis(layout.xaxis),
      yaxis: axis(layout.yaxis),
      legend: { orientation: "h", y: 1.02, yanchor: "bottom", ...layout.legend },
    };
    return Plotly.react(element, data, themed, {
      responsive: true,
      displaylogo: false,
      showSendToCloud: false,
      modeBarButtonsToRemove: ["select2d", "lasso2d"],
    });
  },

  csv(element) {
    const plain = (
      value,
    ) => (typeof value === "string"
      ? value.replace(/&lt;/g, "<").replace(/&gt;/g, ">").replace(/&amp;/g, "&")
      : value ?? "");
    // A leading apostrophe keeps a spreadsheet from taking a name for a formula.
    const cell = (
      value,
    ) => (typeof value === "string" ? `"${value.replace(/^\s*[=+\-@]/, "'$&").replace(/"/g, '""')}"` : value);
    const rows = [[
      "series",
      element.layout.xaxis?.title?.text || "x",
      element.layout.yaxis?.title?.text || "y",
      "value",
      "label",
    ]];
    for (const trace of element.data.filter((own) => own.meta !== "outline")) {
      const [x, y] = trace.theta ? [trace.theta, trace.base.map((ring) => 85 - ring)] : [trace.x, trace.y];
      const at = (values, i) => (Array.isArray(values) ? values[i] : "");
      if (trace.z) {
        y.forEach((north, i) => x.forEach((east, j) => rows.push([trace.name, east, north, trace.z[i][j], ""])));
      } else {
        x.forEach((own, i) =>
          own !== null && rows.push([trace.name, own, y[i], at(trace.marker?.color, i), at(trace.text, i)])
        );
      }
    }
    return rows.map((row) => row.map(plain).map(cell).join(",")).join("\n") + "\n";
  },
};

for (const element of document.querySelectorAll("[data-plot]")) {
  const { data, layout } = JSON.parse(element.firstElementChild.textContent);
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
