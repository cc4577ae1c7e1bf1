// A table that sorts, searches and filters. Its state is in the address, as `sort`, `find` and `only`.

import { el, present, quiet, replaceKeepingPlace, table } from "./dom.js";
import { number } from "./format.js";
import { remember, route } from "./route.js";

// A column is {name, heading, value, cell, isNumber}. The first order is the rows' own. A filter is [name, text, test].
export function sortableTable(label, columns, rows, { textOf, filters = [] }) {
  const body = el("div"), chips = el("span", { class: "segments wrapping", role: "group", "aria-label": `Filter ${label}` });
  const change = (changes) => (remember(changes), draw());
  const search = el("input", {
    type: "search", value: route().find, placeholder: "Search", "aria-label": `Search ${label}`, oninput: () => change({ find: search.value }),
  });

  function draw() {
    const { find = "", only = "", sort = "" } = route(), words = find.toLowerCase().split(/\s+/);
    const found = rows.filter((row) => words.every((word) => textOf(row).toLowerCase().includes(word)));
    const choices = [["", "All", () => true], ...filters], [chosen, , test] = choices.find(([name]) => name === only) ?? choices[0];
    const by = columns.find(({ name }) => name === sort.replace(/^-/, "")), falling = sort.startsWith("-");
    const shown = by ? found.filter(test).sort(comparing(by.value, falling)) : found.filter(test);

    const chip = ([name, text, own]) => (name === chosen || !name || rows.some(own)) && el("button", {
      type: "button", "data-key": `only ${name}`, "aria-pressed": String(name === chosen), onclick: () => change({ only: name }),
    }, text, " ", el("small", null, number(found.filter(own).length)));
    replaceKeepingPlace(chips, choices.map(chip));

    const heading = (column) => {
      // Amounts start with the largest. A third click goes back to the first order.
      const orders = column.isNumber ? [`-${column.name}`, column.name] : [column.name, `-${column.name}`];
      const next = () => change({ sort: orders[orders.indexOf(sort) + 1] });
      return el("button", { type: "button", class: "sorter", "data-key": `sort ${column.name}`, onclick: next }, column.heading);
    };
    const grid = table(label, columns.map((own) => [heading(own), own.cell ?? own.value, own.isNumber]), shown);
    grid.classList.add("long");
    grid.querySelectorAll("th")[columns.indexOf(by)]?.setAttribute("aria-sort", falling ? "descending" : "ascending");
    replaceKeepingPlace(body, [shown.length ? grid : quiet("Nothing matches.")]);
  }

  draw();
  return present([el("div", { class: "tools" }, search, filters.length > 0 && chips), body]);
}

// What is not known goes last, either way.
const comparing = (value, falling) => (one, other) => {
  const [a, b] = [value(one), value(other)];
  if (a == null || b == null) return (a == null) - (b == null);
  return (typeof a === "string" ? a.localeCompare(b, "en", { numeric: true }) : a - b) * (falling ? -1 : 1);
};
