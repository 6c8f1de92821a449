// Progress bars, and the parts of a page that load after it. Every page works without these, only less smoothly.
"use strict";

document.querySelector("[data-print]")?.addEventListener("click", () => print());

for (const button of document.querySelectorAll("[data-copy]")) {
  button.addEventListener("click", async () => {
    const source = document.getElementById(button.dataset.copy);
    getSelection().selectAllChildren(source);

    // A site without HTTPS has no `navigator.clipboard`.
    const isWritten = await navigator.clipboard?.writeText(source.textContent).then(() => true, () => false);
    button.textContent = isWritten || document.execCommand("copy") ? "Copied" : "It is selected: copy it by hand";
  });
}

/** Reload the page, unless it has sent a form. That would lose the answer, or ask for what was just deleted. */
function reloadUnlessLeaving() {
  if (!("leaving" in document.body.dataset)) {
    location.reload();
  }
}

const FRAGMENT_INTERVAL_MS = 2000;

/** Fill in a part that is slow to make. While it shows work, keep it fresh; when that has ended, reload the page. */
async function loadFragment(box) {
  const wasAtWork = box.querySelector("[data-at-work]");
  const response = await fetch(box.dataset.fragment).catch(() => null);

  // A server that is away or at fault may come back.
  if (response && response.status < 500 && response.status !== 429) {
    box.innerHTML = response.ok ? await response.text() : "";
  }
  if (box.querySelector("[data-at-work]") || response?.status === 429) {
    setTimeout(loadFragment, FRAGMENT_INTERVAL_MS, box);
  } else if (wasAtWork) {
    reloadUnlessLeaving();
  }
}

document.querySelectorAll("[data-fragment]").forEach((box) => loadFragment(box));

const WATCH_INTERVAL_MS = 1000;
// A small job is done within seconds, so a new page asks more often.
const EARLY_WATCH_INTERVAL_MS = 300;
const EARLY_WATCH_MS = 10_000;

function watchLater(box) {
  setTimeout(watch, performance.now() < EARLY_WATCH_MS ? EARLY_WATCH_INTERVAL_MS : WATCH_INTERVAL_MS, box);
}

/** Keep a job's box as the server would draw it now. Reload the page when the job has ended, or has a preview. */
async function watch(box) {
  // A reload would throw away a preview's first map just before it appears.
  const isDrawing = document.querySelector("[data-map]:not([data-state=drawn], [data-state=failed])");
  if (isDrawing && performance.now() < EARLY_WATCH_MS) {
    return watchLater(box);
  }

  const response = await fetch(location.href).catch(() => null);

  // A server that is away or at fault may come back.
  if (response && response.status < 500 && response.status !== 429) {
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const fresh = page.querySelector("[data-watch]");
    if (fresh?.dataset.watch !== box.dataset.watch) {
      reloadUnlessLeaving();
      return;
    }

    box.querySelector("progress").value = fresh.querySelector("progress").value;
    for (const part of box.querySelectorAll("[data-fresh]")) {
      const freshPart = fresh.querySelector(`[data-fresh="${part.dataset.fresh}"]`);
      if (!part.isEqualNode(freshPart)) {
        part.replaceChildren(...freshPart.childNodes);
      }
    }
  }
  watchLater(box);
}

document.querySelectorAll("[data-watch]").forEach(watchLater);
