// Keeps the pages of live datasets as the server would draw them now, and counts a map's age on while it is away.
"use strict";

const FOLLOW_INTERVAL_MS = 5000;
const CURRENT_S = 900;
const UNANSWERED_MS = 20000;
const AGE_UNITS = [[365.25 * 86400, "years"], [86400, "days"], [3600, "h"], [60, "min"]];
const FOCUSABLE = "a, button, input[type=search]";
let answeredAt = Date.now();
let latestRequest = 0;

function spokenAge(seconds) {
  const unit = AGE_UNITS.find(([length]) => seconds >= 2 * length);
  return unit ? `${Math.round(seconds / unit[0])} ${unit[1]}` : `${Math.max(Math.round(seconds), 0)} s`;
}

function showAges() {
  for (const mark of document.querySelectorAll("[data-if-unanswered]")) {
    mark.hidden = Date.now() - answeredAt < UNANSWERED_MS;
  }
  for (const box of document.querySelectorAll("[data-age]")) {
    const seconds = +box.dataset.age + (Date.now() - answeredAt) / 1000;
    const isCurrent = Math.abs(seconds) <= CURRENT_S;
    box.querySelector("[data-age-text]").textContent = spokenAge(seconds);
    box.querySelector("[data-if-current]").hidden = !isCurrent;
    box.querySelector("[data-if-stale]").hidden = isCurrent;
  }
}

function partsOf(page) {
  return new Map([...page.querySelectorAll("[data-follow]")].map((part) => [part.dataset.follow, part]));
}

/** Names the dataset on a page's map and the parts that follow. Only pages with the same outline may share parts. */
function outlineOf(page) {
  return String([page.querySelector("[data-map]")?.dataset.dataset, ...partsOf(page).keys()]);
}

/** An open home page stays with its network, whichever one the server would choose for a new visitor. */
function followedAddress() {
  const address = new URL(location);
  const dataset = document.querySelector("[data-stay-with]")?.dataset.stayWith;
  if (dataset) {
    address.searchParams.set("dataset", dataset);
  }
  return address;
}

async function follow() {
  const request = ++latestRequest;
  const response = await fetch(followedAddress(), { signal: AbortSignal.timeout(30000) });
  const text = await response.text();
  if (!response.ok || request !== latestRequest) {
    return;
  }

  // A page that has another outline by now, as when the first map has come, is loaded anew.
  const page = new DOMParser().parseFromString(text, "text/html");
  const [parts, freshParts] = [partsOf(document), partsOf(page)];
  if (outlineOf(document) !== outlineOf(page)) {
    // A video that is being made would be lost. A network that is still live keeps the page.
    if (!document.querySelector("[data-filming]:not([hidden])")) {
      history.replaceState(null, "", freshParts.size ? followedAddress() : location);
      location.reload();
    }
    return;
  }

  // The age and the map that it speaks of change together.
  const freshMap = page.querySelector("[data-map]");
  document.querySelector("[data-map]")?.dispatchEvent(new CustomEvent("follow", { detail: freshMap }));
  for (const [name, part] of parts) {
    const freshPart = freshParts.get(name);
    const scrolled = [...part.querySelectorAll(".scroll")].map((box) => box.scrollLeft);
    const focused = [...part.querySelectorAll(FOCUSABLE)].indexOf(document.activeElement);
    if (!part.isEqualNode(freshPart)) {
      part.replaceChildren(...freshPart.childNodes);
      part.querySelectorAll(".scroll").forEach((box, index) => (box.scrollLeft = scrolled[index] ?? 0));

      // First tables.js gives the new tables their sorting buttons and their search.
      queueMicrotask(() => part.querySelectorAll(FOCUSABLE)[focused]?.focus({ preventScroll: true }));
    }
  }
  answeredAt = Date.now();
}

async function keepFollowing() {
  await follow().catch(() => null); // a server that is away may come back
  setTimeout(keepFollowing, FOLLOW_INTERVAL_MS);
}

setTimeout(keepFollowing, FOLLOW_INTERVAL_MS);
setInterval(showAges, 1000);

// A map may learn of a newer solution than the page was drawn with. The words beside it then catch up at once.
document.addEventListener("newest", () => follow().catch(() => null));
