// Everything on the page is built here from text nodes. No string is ever parsed as markup.

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

export const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);
export const el = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) => filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const quiet = (...text) => el("p", { class: "quiet" }, text);
export const section = (title, ...children) => el("section", null, title && el("h2", null, title), children);
export const bar = (title, ...controls) => el("div", { class: "bar" }, el("h1", null, title), controls);
export const figures = (...tiles) => el("div", { class: "figures" }, tiles);
export const sideBySide = (...panels) => el("div", { class: "pair" }, panels);

// Each tone has a shape and a word as well as a colour.
const SIGNS = { danger: ["▲", "Danger"], warn: ["◆", "Caution"], good: ["✓", "Good"], plain: ["●", "Note"] };
export const sign = (tone) => el("span", { class: `sign ${tone}`, role: "img", "aria-label": SIGNS[tone][1] }, SIGNS[tone][0]);
export const badge = (tone, ...text) => el("span", { class: `badge ${tone}` }, sign(tone), text);

export function figure(label, value, note, tone) {
  const small = (text) => el("span", { class: "quiet" }, text);
  return el("div", { class: `figure ${tone || ""}` }, small(label), el("b", null, tone && sign(tone), value), note && small(note));
}

// Each column is [heading, cell of a row, whether it is a number].
export function table(label, columns, rows) {
  const kind = (isNumber) => (isNumber ? "number" : null);
  const head = columns.map(([heading, , isNumber]) => el("th", { scope: "col", class: kind(isNumber) }, heading));
  const line = (row) => el("tr", null, columns.map(([, cell, isNumber]) => el("td", { class: kind(isNumber) }, cell(row))));
  const grid = el("table", null, el("thead", null, el("tr", null, head)), el("tbody", null, rows.map(line)));
  return el("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": label }, grid);
}

// Redraws without losing the reader's focus, scroll or open sections, nor, if `keepsTyping`, what is not yet submitted.
export function replaceKeepingPlace(parent, children, keepsTyping = false) {
  const identity = (node) => `${node.tagName} ${node.dataset.key ?? node.getAttribute("aria-label") ?? node.textContent}`;
  const all = (selector) => [...parent.querySelectorAll(selector)];
  const active = document.activeElement, { selectionStart, selectionEnd } = active ?? {};
  const focusable = () => all("a, button, input, select, summary, [tabindex]");
  const alike = () => focusable().filter((node) => identity(node) === identity(active));
  const place = parent.contains(active) ? alike().indexOf(active) : -1;
  const scrolled = new Map(all(".scroll").map((node) => [identity(node), [node.scrollLeft, node.scrollTop]]));
  const opened = new Map(all("summary").map((node) => [identity(node), node.parentElement.open]));
  const typed = new Map(keepsTyping ? all("[data-edited]").map((node) => [identity(node), node.value]) : []);
  parent.replaceChildren(...present(children));
  for (const node of all("summary")) node.parentElement.open = opened.get(identity(node)) ?? node.parentElement.open;
  for (const node of all(".scroll")) if (scrolled.get(identity(node))?.some(Boolean)) node.scrollTo(...scrolled.get(identity(node)));
  for (const node of all("input, select").filter((own) => typed.has(identity(own)))) {
    node.value = typed.get(identity(node));
    node.dispatchEvent(new Event("input", { bubbles: true }));
  }
  const again = place >= 0 && (alike()[place] ?? alike()[0]);
  if (again) again.focus({ preventScroll: true });
  if (again && selectionStart != null) again.setSelectionRange(selectionStart, selectionEnd);
}

addEventListener("input", ({ target }) => target.toggleAttribute("data-edited", true), true);
