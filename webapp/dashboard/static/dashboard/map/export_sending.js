// Sends the export form without leaving its page, so that an error costs no chosen file and a download gets a message.

import { spokenNumber } from "./palettes.js";
import { download } from "./saving.js";

const REMARKS = ":scope > [role=alert], .errorlist";

export function sendInPlace(form) {
  const button = form.querySelector(":scope > button");
  const status = form.querySelector("[data-sent]");

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    showRemarks(form, null);
    button.disabled = true;
    status.textContent = "Exporting…";
    try {
      status.textContent = await send(form);
    } catch (error) {
      status.textContent = "";
      const note = Object.assign(document.createElement("p"), { className: "note error", role: "alert" });
      note.textContent = `Nothing was exported. ${error.message}`;
      form.prepend(note);
      showError(form, note);
    }
    button.disabled = false;
  });
}

export function spokenBytes(bytes) {
  const [unit, size] = [["GB", 1e9], ["MB", 1e6]].find(([, least]) => bytes >= least) ?? ["kB", 1e3];
  return `${spokenNumber(bytes / size, bytes < 10 * size ? 1 : 0)} ${unit}`;
}

/** The server answers with a file, a job's page, or the form with its remarks. Returns what to tell the user. */
async function send(form) {
  const unanswered = () => {
    throw new Error("The server did not answer, or a chosen file has changed. Try again.");
  };
  const response = await fetch(form.action, { method: "POST", body: new FormData(form) }).catch(unanswered);
  const content = await response.blob().catch(unanswered);
  const fileName = response.headers.get("Content-Disposition")?.match(/^attachment; filename="(.+)"/)?.[1];
  if (response.ok && fileName) {
    download(content, fileName);
    return `${fileName} (${spokenBytes(content.size)}) is in your downloads.`;
  }

  const text = await content.text();
  const page = new DOMParser().parseFromString(text, "text/html");
  const answered = page.querySelector("[data-box-form]");
  if (!response.ok) {
    const refusal = content.type.includes("json") ? JSON.parse(text).error : null;
    const words = refusal ? `${refusal.message} ${refusal.remedy}` : page.querySelector("main")?.textContent;
    throw new Error(words ?? `The server answered with the status ${response.status}.`);
  }

  if (response.redirected || !answered) {
    form.elements.form_key.value = Math.random().toString(36).slice(2); // after Back, it is a new request
    location.assign(response.url);
  } else {
    showRemarks(form, answered);
  }
  return "";
}

/** Replaces the form's errors and warnings by those of the form that the server has answered with, if any. */
function showRemarks(form, answered) {
  form.querySelectorAll(REMARKS).forEach((remark) => remark.remove());
  form.querySelectorAll("[aria-invalid]").forEach((field) => field.removeAttribute("aria-invalid"));
  if (!answered) {
    return;
  }

  form.prepend(...answered.querySelectorAll(":scope > [role=alert]"));
  for (const errors of answered.querySelectorAll("[data-field] .errorlist")) {
    const { field: name } = errors.closest("[data-field]").dataset;
    form.querySelector(`[data-field="${name}"]`).append(errors);
    form.elements[name].setAttribute("aria-invalid", "true");
    form.elements[name].setAttribute("aria-describedby", answered.elements[name].getAttribute("aria-describedby"));
  }
  if (form.querySelector(REMARKS)) {
    showError(form, form.querySelector(REMARKS));
  }
}
