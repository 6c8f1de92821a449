// Starts the page's map. Its parts are in map/, and base.js there is the one to build another map on.

import { DelayMap } from "./map/delay_map.js";
import { ExportBox } from "./map/export_box.js";
import { WhatIfMap } from "./map/what_if.js";

const KINDS = { "delay": DelayMap, "what-if": WhatIfMap, "export": ExportBox };

for (const root of document.querySelectorAll("[data-map]")) {
  const setup = JSON.parse(root.querySelector("script").textContent);
  root.page = new KINDS[root.dataset.map](root, setup);
}
