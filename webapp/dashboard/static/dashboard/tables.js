// Searches and sorts the long tables that a page holds whole. The server does it for those that come in pages.
"use strict";

{
  const SHORT_ROWS = 10;

  /** The number that a cell shows, such as "−1,234.5" or "27 %"; else NaN. */
  const numberIn = (text) => Number(text.replace("−", "-").replace(/[,%\s]/g, "") || NaN);

  /** Cells with no value come last either way. */
  const sortRows = (body, column, descending) => {
    const textOf = (row) => row.cells[column].textContent.trim();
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

  const addSorting = (table) => {
    const headings = [...table.tHead.rows[0].cells];
    for (const heading of headings) {
      const button = document.createElement("button");
      button.type = "button";
      button.className = "sort";
      button.append(...heading.childNodes);
      heading.append(button);

      button.addEventListener("click", () => {
        const descending = heading.ariaSort === "ascending";
        for (const other of headings) {
          other.ariaSort = "none";
        }
        heading.ariaSort = descending ? "descending" : "ascending";
        sortRows(table.tBodies[0], heading.cellIndex, descending);
      });
    }
  };

  const addSearch = (table) => {
    const input = document.createElement("input");
    input.type = "search";
    input.placeholder = "Search the table";
    input.ariaLabel = `Search the table: ${table.parentElement.ariaLabel}`;
    input.addEventListener("input", () => {
      const words = input.value.toLowerCase().split(/\s+/);
      for (const row of table.tBodies[0].rows) {
        const text = row.textContent.toLowerCase();
        row.hidden = !words.every((word) => text.includes(word));
      }
    });

    const box = document.createElement("div");
    box.className = "find";
    box.append(input);
    table.parentElement.before(box);
  };

  for (const table of document.querySelectorAll("table[data-whole]")) {
    if (table.tBodies[0].rows.length > SHORT_ROWS) {
      addSorting(table);
      addSearch(table);
    }
  }
}
