// Controls. A browser's own date field follows its locale, so times are typed as text, day first.

import { el } from "./dom.js";
import { address, go, link, route } from "./route.js";
import { monthName, parseTime, when } from "./time.js";

export const optionsOf = (values) => [...new Set(values)].sort().map((value) => [value, value]);
export const monthOptions = (months) => optionsOf(months).map(([month]) => [month, monthName(month)]);
const labelled = (label, control) => el("label", null, el("span", null, label), control);

// Each option is [value, text].
export function select(label, options, chosen, attributes) {
  const items = options.map(([value, text]) => el("option", { value, selected: value === chosen }, text));
  return labelled(label, el("select", { "aria-label": label, ...attributes }, items));
}

export const choice = (label, options, chosen, onChoice) => select(label, options, chosen, { onchange: (event) => onChoice(event.target.value) });

export const numberField = (label, name, value, attributes) =>
  labelled(label, el("input", { name, value, "aria-label": label, inputmode: "decimal", size: 7, autocomplete: "off", ...attributes }));

export function timeField(label, name, shown, clockIfNone) {
  const check = ({ target }) => target.setCustomValidity(!target.value.trim() || parseTime(target.value) ? "" : "Give the day first, as in 13/12/2022 17:30.");
  const attributes = { name, value: shown && when(shown), "aria-label": label, placeholder: "dd/mm/yyyy hh:mm", autocomplete: "off" };
  return labelled(label, el("input", { ...attributes, class: "time", "data-clock": clockIfNone, oninput: check }));
}

// Submitting puts each named field in the address.
export function form(action, fields, className = "fields") {
  const valueOf = (field) => (field.matches(".time") ? parseTime(field.value, field.dataset.clock) : field.value.trim());
  const submit = (event) => {
    event.preventDefault();
    go(Object.fromEntries([...event.target.elements].filter((field) => field.name).map((field) => [field.name, valueOf(field)])));
  };
  return el("form", { class: className, onsubmit: submit }, fields, el("button", null, action));
}

export const timeChoice = (shown) => [form("Show", timeField("Interval", "at", shown), "moment"), route().at ? link("Follow the latest", { at: null }) : null];

const SPANS = ["1", "3", "7", "30", "90"];
export const spanOf = (days, usual) => (SPANS.includes(days) ? days : usual);

export function spanChoice(chosen) {
  const one = (days) => el("a", { href: address({ days }), "aria-current": days === chosen && "true", title: `The last ${days} d` }, `${days} d`);
  return el("span", { class: "segments", role: "group", "aria-label": "Days shown" }, SPANS.map(one));
}
