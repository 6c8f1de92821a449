// What every form does: it is sent once, keeps what was typed, and shows its answer where the user is looking.
"use strict";

// The same form with the same values is not sent again for this long. A download leaves the page open for another.
const REPEAT_MS = 10_000;
const SENT_FORM = "sent-form";
let lastSent = null;

/** A run's form has a field named `method`, which hides the property of that name. */
function isPost(form) {
  return form.matches("[method=post]");
}

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (event.defaultPrevented || !isPost(form)) {
    return;
  }

  const fields = [...new FormData(form, event.submitter)].map(([name, value]) => [name, value.name ?? value]);
  const content = JSON.stringify([form.action, fields]);
  const isRepeat = lastSent?.content === content && performance.now() - lastSent.time < REPEAT_MS;
  if (isRepeat || (form.dataset.confirm && !confirm(form.dataset.confirm))) {
    event.preventDefault();
    return;
  }
  lastSent = { content, time: performance.now() };
  noteSending(form);
});

addEventListener("pageshow", () => {
  lastSent = null;
  delete document.body.dataset.leaving;
});

/** The fields whose values may wait in the browser for the next page. Secrets may not. */
function typedFields(form) {
  const others = "[type=hidden], [type=file], [type=password], [data-secret]";
  return [...form.querySelectorAll("input[name], select[name], textarea[name]")].filter((one) => !one.matches(others));
}

function isTick(field) {
  return field.matches("[type=checkbox], [type=radio]");
}

/** List the form's values as `refill` takes them. */
function typedValues(form) {
  const fields = typedFields(form).filter((field) => !isTick(field) || field.checked);
  return fields.map(({ name, value }) => [name, value]);
}

/** Keep a form's values for the next page, and stop this page from reloading itself in place of the answer. */
function noteSending(form) {
  document.body.dataset.leaving = "";
  const sent = { action: new URL(form.action).pathname, values: typedValues(form) };
  try {
    sessionStorage.setItem(SENT_FORM, JSON.stringify(sent));
  } catch {
    // The browser allows no storage, and the form is sent all the same.
  }
}

function takeSentForm() {
  try {
    const sent = JSON.parse(sessionStorage.getItem(SENT_FORM));
    sessionStorage.removeItem(SENT_FORM);
    return sent;
  } catch {
    return null;
  }
}

function refill(form, values) {
  for (const field of typedFields(form)) {
    const sent = values.filter(([name]) => name === field.name).map(([, value]) => value);
    if (isTick(field)) {
      field.checked = sent.includes(field.value);
    } else if (sent.length) {
      field.value = sent[0];
    }
  }
}

function unfold(element) {
  for (let fold = element.closest("details"); fold; fold = fold.parentElement.closest("details")) {
    fold.open = true;
  }
}

/** Bring an error into view, at the field that it names if there is one. */
function showError(form, note) {
  const text = note.textContent.trim().replace(/^The /, "").toLowerCase();
  const isNamed = (field) => text.startsWith(`${field.labels[0]?.textContent.trim().toLowerCase()} cannot be`);
  const field = typedFields(form).find(isNamed);
  form.querySelectorAll("[data-named]").forEach((earlier) => earlier.removeAttribute("aria-invalid"));
  if (field) {
    field.dataset.named = "";
    field.setAttribute("aria-invalid", "true");
    field.parentElement.append(note);
  }
  unfold(note);
  note.scrollIntoView({ block: "center" });
  (field ?? form.querySelector("[aria-invalid=true]"))?.focus({ preventScroll: true });
}

/** The server writes its answers at the top of the page. Move them to the refused form, or to the address's anchor. */
function placeAnswers() {
  const answers = [...document.querySelectorAll("[data-answer]")];
  const refusal = answers.find((answer) => answer.matches(".error"));
  const sent = takeSentForm();
  const isSent = (form) => isPost(form) && new URL(form.action).pathname === sent?.action;
  const form = [...document.forms].find((one) => isSent(one) && typedFields(one).length);
  const errorInForm = document.querySelector("form .errorlist, form .note.error[role=alert]:not([hidden])");
  const anchor = document.getElementById(location.hash.slice(1));

  if (refusal && form) {
    refill(form, sent.values);
    form.prepend(...answers);
    showError(form, refusal);
  } else if (errorInForm) {
    showError(errorInForm.closest("form"), errorInForm);
  } else if (anchor && answers.length) {
    (anchor.closest(".head") ?? anchor).after(...answers);
  }
}

placeAnswers();

/** Ask the server what is wrong with a form's choices. If it cannot say, sending the form will. */
async function slipOf(form) {
  const body = new URLSearchParams([...new FormData(form)].filter(([, value]) => typeof value === "string"));
  body.set("only_check", "yes");
  body.delete("form_key"); // the key is for the form itself
  return await fetch(form.action, { method: "POST", body }).then((sent) => sent.json()).catch(() => ({}));
}

/** Put each error under its field, as the server would, in place of the earlier ones. Return the first. */
function markFields(form, errors) {
  form.querySelectorAll(".errorlist").forEach((list) => list.remove());
  for (const field of typedFields(form)) {
    field.removeAttribute("aria-invalid");
    if (errors[field.name]) {
      const list = Object.assign(document.createElement("ul"), { className: "errorlist", id: `${field.id}_error` });
      list.append(Object.assign(document.createElement("li"), { textContent: errors[field.name] }));
      field.setAttribute("aria-invalid", "true");
      field.setAttribute("aria-describedby", `${field.id}_helptext ${list.id}`);
      field.parentElement.append(list);
      unfold(list);
    }
  }
  return form.querySelector(".errorlist");
}

// Large files take a while to send, so these forms say that they are at it.
for (const form of document.querySelectorAll("form[data-sending]")) {
  const button = form.querySelector("button");
  const status = form.querySelector(".row [role=status]");
  const usualStatus = status.textContent;
  const note = form.querySelector("[data-slip]");
  const usualPlace = note?.nextElementSibling;
  const showSending = (isSending) => {
    button.disabled = isSending;
    status.textContent = isSending ? "Sending…" : usualStatus;
  };

  form.addEventListener("submit", async (event) => {
    showSending(true);

    // A page that comes back with an error has lost the chosen files, so the choices are checked without them first.
    if (note && [...form.querySelectorAll("[type=file]")].some((field) => field.files.length)) {
      event.preventDefault();
      const { slip, fields } = await slipOf(form);
      const firstError = markFields(form, fields ?? {});
      note.textContent = slip ?? "";
      note.hidden = !slip || Boolean(firstError);
      if (slip) {
        showSending(false);
        usualPlace.before(note);
        showError(form, firstError ?? note);
      } else {
        noteSending(form);
        form.submit();
      }
    }
  });
  addEventListener("pageshow", () => showSending(false));
}

// The options that suit a study depend on its dataset.
for (const choice of document.querySelectorAll("select[data-reload]")) {
  choice.addEventListener("change", () => location.assign(`?${choice.name}=${choice.value}`));
}

// A list of suggestions for a field that also takes any other text.
for (const list of document.querySelectorAll("select[data-fills]")) {
  const field = document.getElementById(list.dataset.fills);
  const follow = () => (list.value = [...list.options].some(({ value }) => value === field.value) ? field.value : "");
  list.addEventListener("change", () => (field.value = list.value));
  field.addEventListener("input", follow);
  follow();
}
