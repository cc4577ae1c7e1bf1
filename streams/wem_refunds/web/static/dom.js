// Everything on the page is built here from text nodes. No string is ever parsed as markup.

export function el(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

export const quiet = (...text) => el("p", { class: "quiet" }, text);
export const section = (title, ...children) => el("section", null, title && el("h2", null, title), children);
export const figures = (...tiles) => el("div", { class: "figures" }, tiles);

export function figure(label, value, note, warn = false) {
  const small = (text) => el("span", { class: "quiet" }, text);
  return el("div", { class: warn ? "figure warn" : "figure" }, small(label), el("b", null, value), note && small(note));
}

// Each column is [heading, cell of a row, whether it is a number].
export function table(label, columns, rows) {
  const kind = (isNumber) => (isNumber ? "number" : null);
  const head = columns.map(([heading, , isNumber]) => el("th", { scope: "col", class: kind(isNumber) }, heading));
  const line = (row) => el("tr", null, columns.map(([, cell, isNumber]) => el("td", { class: kind(isNumber) }, cell(row))));
  const grid = el("table", null, el("thead", null, el("tr", null, head)), el("tbody", null, rows.map(line)));
  return el("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": label }, grid);
}

// Each option is [value, text].
export function choice(label, options, chosen, onChoice) {
  const items = options.map(([value, text]) => el("option", { value, selected: value === chosen }, text));
  const select = el("select", { "aria-label": label, onchange: (event) => onChoice(event.target.value) }, items);
  return el("label", null, `${label} `, select);
}

// Redraws without losing the reader's focus, scroll or open sections.
export function replaceKeepingPlace(parent, children) {
  const identity = (node) => node.getAttribute("aria-label") ?? node.dataset.key ?? `${node.tagName} ${node.textContent}`;
  const all = (selector) => [...parent.querySelectorAll(selector)];
  const focused = parent.contains(document.activeElement) ? identity(document.activeElement) : null;
  const scrolled = new Map(all(".scroll").map((node) => [identity(node), node.scrollLeft]));
  const opened = new Map(all("summary").map((node) => [identity(node), node.parentElement.open]));
  parent.replaceChildren(...children.flat().filter(Boolean));
  for (const node of all("summary")) node.parentElement.open = opened.get(identity(node)) ?? node.parentElement.open;
  for (const node of all(".scroll")) node.scrollLeft = scrolled.get(identity(node)) ?? 0;
  all("a, button, input, select, summary, [tabindex]").find((node) => identity(node) === focused)?.focus({ preventScroll: true });
}
