// A base station's downloads take the form's values as they are at that moment, and say how they are getting on.

import { download } from "./map/saving.js";

const form = document.getElementById("order");
const status = document.querySelector("[data-download-status]");
const staleNote = document.querySelector("[data-stale]");

/** Put the form's values in place of an address's query. A job's address keeps its format. */
function withOrder(address) {
  const url = new URL(address);
  const format = url.searchParams.get("format");
  const values = [...new FormData(form), ["format", format]];
  url.search = new URLSearchParams(values.filter(([, value]) => value));
  return url.href;
}

function say(text, isError = false) {
  status.textContent = text;
  status.className = isError ? "note error" : "quiet";
}

async function save(link) {
  say("The file is being made. That can take some seconds.");
  const response = await fetch(link.href);
  if (!response.ok) {
    const { error } = await response.json();
    say(`${error.message} ${error.remedy ?? ""}`, true);
    return;
  }

  const name = response.headers.get("Content-Disposition").match(/filename="(.*?)"/)[1];
  download(await response.blob(), name);
  say(`${name} is downloaded.`);
}

const links = [...document.querySelectorAll("a[data-order]")];
const jobs = [...document.querySelectorAll("form[data-order]")];
let isSaving = false;

function followForm() {
  links.forEach((link) => (link.href = withOrder(link.href)));
  jobs.forEach((job) => (job.action = withOrder(job.action)));
}

form.addEventListener("input", () => {
  followForm();
  staleNote.hidden = false;
});

for (const link of links) {
  link.addEventListener("click", async (event) => {
    event.preventDefault();
    if (isSaving || !form.reportValidity()) {
      return;
    }

    // A browser that restores a form's values sends no event.
    followForm();
    isSaving = true;
    await save(link).catch(() => say("The server did not send the file. Try again in a moment.", true));
    isSaving = false;
  });
}

for (const job of jobs) {
  job.addEventListener("submit", (event) => (form.reportValidity() ? followForm() : event.preventDefault()));
}
