"use strict";
const words = new Intl.Collator("en", { numeric: true });
for (const table of document.querySelectorAll("table")) {
  const body = table.tBodies[0];
  const rows = [...body.rows];
  const heads = [...table.tHead.rows[0].cells];
  if (rows.length < 3) continue;
  heads.forEach((head, column) => {
    const button = document.createElement("button");
    button.append(...head.childNodes);
    head.append(button);
    button.addEventListener("click", () => {
      const way = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of heads) other.removeAttribute("aria-sort");
      head.setAttribute("aria-sort", way > 0 ? "ascending" : "descending");
      const keyed = rows.map((row) => {
        const cell = row.cells[column];
        return { row, key: cell.dataset.n ? Number(cell.dataset.n.replace("inf", "Infinity")) : cell.textContent };
      });
      // Empty cells come last either way, and ties keep the order that the page came in.
      keyed.sort(({ key: a }, { key: b }) => {
        if (a === "" || b === "") return (a === "") - (b === "");
        return way * (typeof a === "number" ? (a > b) - (a < b) : words.compare(a, b));
      });
      body.replaceChildren();
      for (const { row } of keyed) body.append(row);
      table.parentElement.scrollTop = 0;
    });
  });
}
