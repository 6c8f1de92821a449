// Uploads, progress bars and confirmations. Every page works without these, only less smoothly.
"use strict";

document.addEventListener("submit", (event) => {
  const question = event.target.dataset.confirm;
  if (question && !confirm(question)) {
    event.preventDefault();
  }
});

/** Ask the server what is wrong with a form's choices. If it cannot say, sending the form will. */
async function slipOf(form) {
  const body = new URLSearchParams([...new FormData(form)].filter(([, value]) => typeof value === "string"));
  body.set("only_check", "yes");
  const answer = await fetch(form.action, { method: "POST", body }).then((sent) => sent.json()).catch(() => null);
  return answer?.slip;
}

// Large files take a while to send, and a second press would send them twice.
for (const form of document.querySelectorAll("form[data-sending]")) {
  const button = form.querySelector("button");
  const status = form.querySelector("[role=status]");
  const usualStatus = status.textContent;
  form.addEventListener("submit", async (event) => {
    button.disabled = true;
    status.textContent = "Sending…";

    // A page that comes back with an error has lost the chosen files, so the choices are checked without them first.
    const note = form.querySelector("[data-slip]");
    if (note && [...form.querySelectorAll("[type=file]")].some((field) => field.files.length)) {
      event.preventDefault();
      const slip = await slipOf(form);
      note.textContent = slip ?? "";
      note.hidden = !slip;
      if (slip) {
        button.disabled = false;
        status.textContent = usualStatus;
        note.scrollIntoView({ block: "nearest" });
      } else {
        form.submit();
      }
    }
  });
  addEventListener("pageshow", () => {
    button.disabled = false;
    status.textContent = usualStatus;
  });
}

// Files that are dropped anywhere in a field's box join those that it has.
for (const box of document.querySelectorAll("[data-drop-field]")) {
  const field = box.querySelector("input");
  box.addEventListener("dragover", (event) => {
    event.preventDefault();
    box.classList.add("over");
  });
  box.addEventListener("dragleave", () => box.classList.remove("over"));
  box.addEventListener("drop", async (event) => {
    event.preventDefault();
    box.classList.remove("over");
    const all = new DataTransfer();
    [...field.files, ...(await droppedFiles(event.dataTransfer))].forEach((file) => all.items.add(file));
    field.files = all.files;
  });
}

document.querySelector("[data-print]")?.addEventListener("click", () => print());

// The options that suit a study depend on its dataset.
for (const choice of document.querySelectorAll("select[data-reload]")) {
  choice.addEventListener("change", () => location.assign(`?${choice.name}=${choice.value}`));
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
    location.reload();
  }
}

document.querySelectorAll("[data-fragment]").forEach((box) => loadFragment(box));

const WATCH_INTERVAL_MS = 1000;

/** Keep a job's box as the server would draw it now, and reload the page when the job has ended. */
async function watch(box) {
  const response = await fetch(location.href).catch(() => null);

  // A server that is away or at fault may come back.
  if (response && response.status < 500 && response.status !== 429) {
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const fresh = page.querySelector("[data-watch]");
    if (!fresh) {
      location.reload();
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
  setTimeout(watch, WATCH_INTERVAL_MS, box);
}

for (const box of document.querySelectorAll("[data-watch]")) {
  setTimeout(watch, WATCH_INTERVAL_MS, box);
}

async function filesUnder(entry) {
  if (entry.isFile) {
    return [await new Promise((done, fail) => entry.file(done, fail))];
  }
  const reader = entry.createReader();
  const files = [];
  while (true) {
    // A folder is read in parts, and an empty one ends it.
    const children = await new Promise((done, fail) => reader.readEntries(done, fail));
    if (!children.length) {
      return files;
    }
    for (const child of children) {
      files.push(...(await filesUnder(child)));
    }
  }
}

function entriesOf(transfer) {
  return [...transfer.items].map((item) => item.webkitGetAsEntry()).filter(Boolean);
}

/** The files of a drop, with those in its folders. */
async function droppedFiles(transfer) {
  const entries = entriesOf(transfer);
  return entries.length ? (await Promise.all(entries.map(filesUnder))).flat() : [...transfer.files];
}

const BATCH_BYTES = 30e6;
const BATCH_FILES = 200;

// Files go in batches, so that a large network shows progress and no request is huge.
function batches(files) {
  const all = [[]];
  let bytes = 0;
  for (const file of files) {
    const count = all.at(-1).length;
    if (count && (bytes + file.size > BATCH_BYTES || count >= BATCH_FILES)) {
      all.push([]);
      bytes = 0;
    }
    all.at(-1).push(file);
    bytes += file.size;
  }
  return all;
}

async function upload(form, files, folder) {
  const status = form.querySelector("[data-status]");
  const headers = { "X-CSRFToken": form.elements.csrfmiddlewaretoken.value };
  let dataset = form.action.match(/datasets\/(\d+)\//)?.[1];
  let sent = 0;
  let suggestedName = null;
  // Only the form for a new dataset has this field.
  const nameField = form.elements.name;
  const name = nameField?.value.trim() || folder;
  if (!files.length) {
    return;
  }
  status.className = "note";
  try {
    for (const batch of batches(files)) {
      status.textContent = `Sending and reading ${sent + 1} to ${sent + batch.length} of ${files.length} files…`;
      const body = new FormData();
      if (!dataset && name) {
        body.set("name", name);
      }
      for (const file of batch) {
        body.append("files", file);
      }

      const address = dataset ? `/api/v1/datasets/${dataset}/files/` : "/api/v1/datasets/";
      const response = await fetch(`${address}?short=true`, { method: "POST", headers, body });
      const answer = await response.json();
      if (!response.ok) {
        throw new Error(`${answer.error.message} ${answer.error.remedy}`);
      }
      dataset = answer.id;
      form.action = `/datasets/${dataset}/upload/`;
      sent += batch.length;
      suggestedName = answer.suggested_name;
    }

    // What a dataset holds is known only after its last batch.
    if (nameField && !name) {
      await fetch(`/api/v1/datasets/${dataset}/?short=true`, {
        method: "PATCH",
        headers: { ...headers, "Content-Type": "application/json" },
        body: JSON.stringify({ name: suggestedName }),
      });
    }
    location.assign(`/datasets/${dataset}/files/`);
  } catch (error) {
    status.className = "note error";
    status.textContent =
      `${sent} of ${files.length} files were stored. ${error.message} Drop them all again to go on; none is stored twice.`;
  }
}

for (const form of document.querySelectorAll("form[data-drop]")) {
  form.elements.files.addEventListener("change", (event) => upload(form, [...event.target.files]));
  document.addEventListener("dragover", (event) => {
    event.preventDefault();
    form.classList.add("over");
  });
  document.addEventListener("dragleave", () => form.classList.remove("over"));
  document.addEventListener("drop", async (event) => {
    event.preventDefault();
    form.classList.remove("over");
    const folder = entriesOf(event.dataTransfer).find((entry) => entry.isDirectory)?.name;
    upload(form, await droppedFiles(event.dataTransfer), folder);
  });
}
