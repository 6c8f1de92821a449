// Starts the page's map. Its parts are in map/, and base.js there is the one to build another map on.

import { BoxForm } from "./map/box_form.js";
import { DelayMap } from "./map/delay_map.js";
import { WhatIfMap } from "./map/what_if.js";

const KINDS = { "delay": DelayMap, "what-if": WhatIfMap, "box": BoxForm };

for (const root of document.querySelectorAll("[data-map]")) {
  const setup = JSON.parse(root.querySelector("script").textContent);
  root.page = new KINDS[root.dataset.map](root, setup);
}
