// Fits every table to the screen, and searches and sorts the long ones that a page holds whole.
// The server searches and sorts those that come in pages.
"use strict";

{
  const SHORT_ROWS = 10;
  // On a wider screen, a table that does not fit keeps its columns and scrolls sideways.
  const stackingScreen = matchMedia("(max-width: 1100px)");

  // The order and the words that the user chose, by the table's name. A live page replaces its tables as they change.
  const choices = new Map();

  const choiceFor = (table) => {
    const name = `${table.parentElement.ariaLabel} ${table.tHead.textContent.replace(/\s/g, "")}`;
    return choices.get(name) ?? choices.set(name, { column: null, descending: false, words: "" }).get(name);
  };

  /** The number that a cell shows, such as "−1,234.5" or "27 %"; else NaN. */
  const numberIn = (text) => Number(text.replace("−", "-").replace(/[,%\s]/g, "") || NaN);

  /** Cells with no value come last either way. */
  const sortRows = (table, { column, descending }) => {
    for (const heading of table.tHead.rows[0].cells) {
      heading.ariaSort = heading.cellIndex !== column ? "none" : descending ? "descending" : "ascending";
    }

    const body = table.tBodies[0];
    const textOf = (row) => row.cells[column]?.textContent.trim() ?? "–";
    const known = [...body.rows].filter((row) => textOf(row) !== "–");
    const unknown = [...body.rows].filter((row) => textOf(row) === "–");

    if (known.every((row) => !Number.isNaN(numberIn(textOf(row))))) {
      known.sort((one, other) => numberIn(textOf(one)) - numberIn(textOf(other)));
    } else {
      known.sort((one, other) => textOf(one).localeCompare(textOf(other), "en", { numeric: true }));
    }
    if (descending) {
      known.reverse();
    }
    body.append(...known, ...unknown);
  };

  const addSorting = (table, choice) => {
    for (const heading of table.tHead.rows[0].cells) {
      const button = document.createElement("button");
      button.type = "button";
      button.className = "sort";
      button.append(...heading.childNodes);
      heading.append(button);

      button.addEventListener("click", () => {
        choice.descending = heading.ariaSort === "ascending";
        choice.column = heading.cellIndex;
        sortRows(table, choice);
      });
    }
    if (choice.column !== null) {
      sortRows(table, choice);
    }
  };

  const addSearch = (table, choice) => {
    const input = document.createElement("input");
    input.type = "search";
    input.placeholder = "Search the table";
    input.ariaLabel = `Search the table: ${table.parentElement.ariaLabel}`;
    input.value = choice.words;

    const hideOtherRows = () => {
      choice.words = input.value;
      const words = input.value.toLowerCase().split(/\s+/);
      for (const row of table.tBodies[0].rows) {
        const text = row.textContent.toLowerCase();
        row.hidden = !words.every((word) => text.includes(word));
      }
    };
    input.addEventListener("input", hideOtherRows);
    hideOtherRows();

    const box = document.createElement("div");
    box.className = "find";
    box.append(input);
    table.parentElement.before(box);
  };

  /** A heading's words, without the explanation of its term. */
  const titleOf = (heading) => {
    const copy = heading.cloneNode(true);
    copy.querySelectorAll(".meaning, .term.mark").forEach((part) => part.remove());
    return copy.textContent.replace(/\s+/g, " ").trim();
  };

  /** Gives each cell its column's title, which the style sheet shows when the rows are stacked. */
  const labelCells = (table) => {
    const headings = [...table.tHead.rows[0].cells];
    const titles = headings.flatMap((heading) => Array(heading.colSpan).fill(titleOf(heading)));
    for (const row of table.querySelectorAll("tbody tr, tfoot tr")) {
      let column = 0;
      for (const cell of row.cells) {
        const text = titleOf(cell);
        const title = titles[column] ?? "";

        // A cell across several columns is a sentence, and a button or a link may already say what its column does.
        const label = cell.colSpan > 1 || text === title ? "" : title;
        if (label) {
          cell.dataset.label = label;
        }
        cell.classList.toggle("is-empty", !text && !cell.children.length);
        column += cell.colSpan;
      }
    }
  };

  /** Takes the first layout that fits: the table as it is, with its cells' text wrapped, or with its rows stacked. */
  const fit = (table) => {
    const frame = table.parentElement;
    const isTooWide = () => frame.scrollWidth > frame.clientWidth;
    delete table.dataset.layout;
    if (isTooWide()) {
      table.dataset.layout = "wrapped";
    }
    if (isTooWide() && stackingScreen.matches && table.tHead) {
      labelCells(table);
      table.dataset.layout = "stacked";
    }
  };

  // A frame's width changes with the window, and when a folded section opens. The fitting waits for the next frame,
  // since it changes the height that is being observed.
  const fittedWidths = new WeakMap();
  const resizing = new ResizeObserver((entries) => {
    for (const { target: frame } of entries) {
      if (!frame.isConnected) {
        resizing.unobserve(frame);
      } else if (fittedWidths.get(frame) !== frame.clientWidth) {
        fittedWidths.set(frame, frame.clientWidth);
        requestAnimationFrame(() => fit(frame.querySelector("table")));
      }
    }
  });

  const prepareNewTables = () => {
    for (const table of document.querySelectorAll(".scroll > table")) {
      const frame = table.parentElement;
      if (fittedWidths.has(frame)) {
        continue;
      }
      if (table.matches("[data-whole]") && table.tBodies[0].rows.length > SHORT_ROWS) {
        const choice = choiceFor(table);
        addSorting(table, choice);
        addSearch(table, choice);
      }
      fit(table);
      fittedWidths.set(frame, frame.clientWidth);
      resizing.observe(frame);
    }
  };

  // Live pages and jobs' progress bring new tables after the page has loaded.
  new MutationObserver(prepareNewTables).observe(document.body, { childList: true, subtree: true });
  prepareNewTables();
}
