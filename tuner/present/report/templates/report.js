"use strict";
const all = (selector, within = document) => [...within.querySelectorAll(selector)];

// Sorting. A cell with nothing to sort by goes last either way.
for (const table of all("table.sortable")) {
  const heads = all("th", table), body = table.tBodies[0], rows = [...body.rows];
  heads.forEach((head, column) => {
    const order = (row) => Number(row.cells[column].dataset.order?.replace("inf", "Infinity"));
    if (rows.every((row) => isNaN(order(row)))) return;
    const button = document.createElement("button");
    button.append(...head.childNodes);
    head.append(button);
    button.addEventListener("click", () => {
      const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      heads.forEach((other) => other.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const compare = (a, b) => isNaN(order(a)) - isNaN(order(b)) || sign * (order(a) - order(b)) || 0;
      body.append(...[...rows].sort(compare));
    });
  });
}

// The choice of designs to plot.
const picker = document.getElementById("picker");
if (picker) {
  const boxes = all("input", picker), drawn = all("[data-pen]");
  const update = () => {
    const chosen = new Set(boxes.filter((box) => box.checked).map((box) => box.value));
    drawn.forEach((item) => item.classList.toggle("off", !chosen.has(item.dataset.pen)));
    picker.querySelector(".count").textContent = chosen.size;
  };
  picker.addEventListener("change", update);
  for (const button of all("button", picker)) {
    button.addEventListener("click", () => {
      const pick = button.dataset.pick;
      boxes.forEach((box) => (box.checked = pick === "first" ? box.defaultChecked : pick === "all"));
      update();
    });
  }
  document.addEventListener("click", (event) => picker.contains(event.target) || (picker.open = false));
  document.addEventListener("keydown", (event) => event.key === "Escape" && (picker.open = false));
  picker.hidden = false;
  update();
}

// Pointing at a legend's entry picks its lines out.
for (const entry of all(".legend [data-pen]")) {
  const lines = all("g[data-pen]", entry.closest("figure"));
  const pickOut = (on) => lines.forEach((line) => line.classList.toggle("faint", on && line.dataset.pen !== entry.dataset.pen));
  entry.addEventListener("pointerenter", () => pickOut(true));
  entry.addEventListener("pointerleave", () => pickOut(false));
}

// A link to a design opens its settings.
for (const link of all("td a")) {
  link.addEventListener("click", () => (document.querySelector(link.hash).open = true));
}
