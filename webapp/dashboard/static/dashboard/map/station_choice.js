// A form whose box chooses among the stations on the map, and says how many it holds.

import { BoxForm } from "./box_form.js";
import { spokenNumber } from "./palettes.js";

// A station on an edge is inside, as it is for the server, whatever the rounding.
const EDGE_DEG = 1e-9;

export class StationChoice extends BoxForm {
  async draw() {
    this.part("count").textContent = this.countInWords();
    await super.draw();
  }

  countInWords() {
    const { bounds, stations } = this;
    if (!bounds) {
      return "Draw a box, or type its edges.";
    }

    const count = stations.filter((station) => holds(bounds, station)).length;
    const most = this.setup.most_stations;
    const words = `The box holds ${spokenNumber(count)} of the ${spokenNumber(stations.length)} stations.`;
    if (count > most) {
      return `${words} A dataset takes at most ${spokenNumber(most)}.`;
    }
    return count < 3 ? `${words} A map needs three or more.` : words;
  }
}

/** Whether a place lies in a box, on either side of 180°. */
function holds([west, east, south, north], { latitude, longitude }) {
  const eastOfEdge = (((longitude - west + EDGE_DEG) % 360) + 360) % 360;
  return south <= latitude && latitude <= north && eastOfEdge <= east - west + 2 * EDGE_DEG;
}
