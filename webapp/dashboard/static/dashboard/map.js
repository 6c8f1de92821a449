// Starts the page's map. Its parts are in map/, and base.js there is the one to build another map on.

import { BoxForm } from "./map/box_form.js";
import { DelayMap } from "./map/delay_map.js";
import { ExportForm } from "./map/export_form.js";
import { setupIn } from "./map/requests.js";
import { StationChoice } from "./map/station_choice.js";
import { TrackMap } from "./map/track.js";
import { WhatIfMap } from "./map/what_if.js";

const KINDS = {
  "delay": DelayMap,
  "what-if": WhatIfMap,
  "box": BoxForm,
  "stations": StationChoice,
  "export": ExportForm,
  "track": TrackMap,
};

for (const root of document.querySelectorAll("[data-map]")) {
  root.page = new KINDS[root.dataset.map](root, setupIn(root));
  root.addEventListener("follow", ({ detail }) => root.page.follow(setupIn(detail)));
}

// The rest of the page is hidden while a map fills the screen, so a link into it leaves full screen first.
document.addEventListener("click", async ({ target }) => {
  const link = target.closest("a[href^='#']");
  if (link && document.fullscreenElement) {
    await document.exitFullscreen();
    document.getElementById(link.hash.slice(1))?.scrollIntoView();
  }
});
