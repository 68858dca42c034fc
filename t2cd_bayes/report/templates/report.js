"use strict";
const byText = new Intl.Collator(undefined, { numeric: true });

function sortKey(cell) {
  const value = cell.dataset.value;
  return value === undefined ? cell.textContent.trim() : Number(value.replaceAll("−", "-"));
}

function sortTable(heading) {
  const rising = heading.getAttribute("aria-sort") !== "ascending";
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
  const body = heading.closest("table").tBodies[0];
  const rows = Array.from(body.rows, (row) => [sortKey(row.cells[heading.cellIndex]), row]);
  const blank = (key) => key === "" || Number.isNaN(key);
  rows.sort(([a], [b]) => {
    // Blanks go last in either direction.
    if (blank(a) || blank(b)) return blank(a) - blank(b);
    return (rising ? 1 : -1) * (typeof a === "number" ? a - b : byText.compare(a, b));
  });
  body.append(...rows.map(([, row]) => row));
}

for (const heading of document.querySelectorAll(".sortable th")) {
  heading.addEventListener("click", () => sortTable(heading));
}
