// Files that are dropped on a page, and the sending of a dataset's files. The forms also work without this script.
"use strict";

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

/** The error of a batch that the server has answered with no dataset, in words. */
async function refusalOf(response) {
  if (response.redirected || response.status === 403) {
    return "You are no longer signed in as a user who may add files here. Reload this page.";
  }
  const error = (await response.json().catch(() => null))?.error;
  return error ? `${error.message} ${error.remedy}` : `The server could not take them (status ${response.status}).`;
}

/** Sends all the files that its form is given to one dataset, also those that come while others are being sent. */
class Upload {
  constructor(form) {
    this.form = form;
    this.status = form.querySelector("[data-status]");
    this.address = form.action;
    // Each entry is a promise of files, since a dropped folder takes a while to list.
    this.waiting = [];
    this.isSending = false;
  }

  async add(files, folderName) {
    this.waiting.push(files);
    if (this.isSending) {
      return;
    }
    if (this.page) {
      stop(); // the browser may be on its way to the dataset's page
    }

    // Only the form for a new dataset has this field.
    const nameField = this.form.elements.name;
    if (nameField && !this.page) {
      nameField.value = nameField.value.trim() || (folderName ?? "");
      nameField.readOnly = true;
    }

    this.isSending = true;
    document.body.dataset.leaving = "";
    const isDone = await this.sendAll();
    this.isSending = false;
    if (isDone) {
      location.assign(this.page);
      return;
    }
    this.waiting = [];
    delete document.body.dataset.leaving;
    if (nameField) {
      nameField.readOnly = Boolean(this.page);
    }
  }

  /** Send the waiting files, and return whether all have arrived. */
  async sendAll() {
    let sent = 0;
    try {
      while (this.waiting.length) {
        const files = await this.waiting.shift();
        const total = sent + files.length;
        for (const batch of files.length ? batches(files) : []) {
          this.say(`Sending and reading ${sent + 1} to ${sent + batch.length} of ${total} files…`);
          await this.send(batch);
          sent += batch.length;
        }
      }
    } catch (error) {
      const stored = sent ? `${sent} of the files were stored.` : "The files were not stored.";
      this.say(`${stored} ${error.message} Drop them all again to go on; none is stored twice.`, "error");
      return false;
    }
    if (!sent) {
      this.say("That holds no file.", "error");
    }
    return sent > 0;
  }

  async send(batch) {
    const body = new FormData(this.form);
    body.delete("files");
    batch.forEach((file) => body.append("files", file));

    // The key keeps a first batch whose answer was lost from making a second dataset. Other batches need none.
    if (this.page || !body.has("name")) {
      body.delete("form_key");
    }

    const headers = { Accept: "application/json" };
    const response = await fetch(this.address, { method: "POST", headers, body }).catch(() => {
      throw new Error("The server cannot be reached, or a file cannot be read.");
    });
    if (response.status !== 201) {
      throw new Error(await refusalOf(response));
    }
    ({ upload: this.address, page: this.page } = await response.json());
  }

  say(text, level = "") {
    this.status.className = `note ${level}`;
    this.status.textContent = text;
    this.status.scrollIntoView({ block: "nearest" });
  }
}

const uploadForm = document.querySelector("form[data-drop]");
let upload = uploadForm && new Upload(uploadForm);

uploadForm?.elements.files.addEventListener("change", ({ target }) => {
  const files = [...target.files];
  target.value = ""; // so that the same files can be chosen again
  if (files.length) {
    upload.add(files);
  }
});

// A user who comes back to the form for a new dataset means another one.
addEventListener("pageshow", ({ persisted }) => {
  if (persisted && upload?.page) {
    upload = null;
    location.reload();
  }
});

/** The field that takes a drop at this element: the nearest one that is shown, and of several the first empty one. */
function fieldAt(target) {
  for (let box = target; box; box = box.parentElement) {
    const fields = [...box.querySelectorAll("[type=file]")].filter((field) => field.checkVisibility());
    if (fields.length) {
      return fields.find((field) => !field.files.length) ?? fields[0];
    }
  }
  return null;
}

function boxOf(field) {
  return field.closest(".drop") ?? field.parentElement;
}

function markBox(field) {
  document.querySelectorAll(".over").forEach((box) => box.classList.remove("over"));
  if (field) {
    boxOf(field).classList.add("over");
  }
}

/** Put dropped files into a field. They join those that it has, if it takes several. */
function takeInto(field, files) {
  boxOf(field).querySelector("[data-drop-refusal]")?.remove();
  if (!files.length || (!field.multiple && files.length > 1)) {
    const note = Object.assign(document.createElement("p"), { className: "note error", role: "alert" });
    note.dataset.dropRefusal = "";
    note.textContent = files.length ? `This takes one file, and ${files.length} were dropped.` : "That holds no file.";
    field.after(note);
    return;
  }

  const isSame = (one, other) => one.name === other.name && one.size === other.size;
  const kept = field.multiple ? [...field.files].filter((old) => !files.some((file) => isSame(old, file))) : [];
  const all = new DataTransfer();
  [...kept, ...files].forEach((file) => all.items.add(file));
  field.files = all.files;
  field.dispatchEvent(new Event("change", { bubbles: true }));
}

/** The field for the files that an event drags, or null if it drags none or the page takes none. */
function fieldFor(event) {
  return event.dataTransfer?.types.includes("Files") ? fieldAt(event.target) : null;
}

document.addEventListener("dragover", (event) => {
  const field = fieldFor(event);
  markBox(field);
  if (field) {
    event.preventDefault();
  }
});
document.addEventListener("dragleave", () => markBox(null));
document.addEventListener("drop", async (event) => {
  const field = fieldFor(event);
  markBox(null);
  if (!field) {
    return;
  }

  event.preventDefault();
  if (field.form === uploadForm) {
    const folderName = entriesOf(event.dataTransfer).find((entry) => entry.isDirectory)?.name;
    upload.add(droppedFiles(event.dataTransfer), folderName);
  } else {
    takeInto(field, await droppedFiles(event.dataTransfer));
  }
});
