// The errors on a map. Each stays until the user dismisses it, or until the very thing that failed succeeds.

export class Troubles {
  /** The latest error of each task, such as drawing or saving, as {error, subject, note}. */
  byTask = new Map();

  constructor(element) {
    this.element = element;
  }

  /**
   * Shows a task's error in place of its earlier one. `lead` says what failed, and `retry` does it again.
   * `subject` tells apart the things that one task works on, such as the maps of two times.
   */
  report(task, error, { lead = "", subject = "", retry = null } = {}) {
    // One failed request may stop several tasks.
    if ([...this.byTask.values()].some((trouble) => trouble.error === error)) {
      return;
    }

    const note = Object.assign(document.createElement("p"), { className: "note error" });
    note.append(`${lead} ${error.message}`.trim());
    if (retry) {
      note.append(" ", linkButton("Try again", () => (this.dismiss(task), retry())));
    }
    note.append(" ", linkButton("Dismiss", () => this.dismiss(task)));

    this.dismiss(task);
    this.byTask.set(task, { error, subject, note });
    this.element.append(note);
    this.element.hidden = false;
  }

  /** Reports the error of a button or a form, which on a phone may lie a screen away from the map. */
  answer(task, error, details) {
    this.report(task, error, details);
    this.element.scrollIntoView({ block: "nearest" });
  }

  succeeded(task, subject = "") {
    if (this.byTask.get(task)?.subject === subject) {
      this.dismiss(task);
    }
  }

  dismiss(task) {
    this.byTask.get(task)?.note.remove();
    this.byTask.delete(task);
    this.element.hidden = !this.byTask.size;
  }
}

export function linkButton(words, action) {
  const button = Object.assign(document.createElement("button"), { type: "button", className: "link" });
  button.textContent = words;
  button.addEventListener("click", action);
  return button;
}
