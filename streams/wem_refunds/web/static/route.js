// All that a view shows is in the address, so any link can be kept or shared.

import { el, quiet } from "./dom.js";

export const route = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
export const query = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value)).toString();
export const address = (changes) => `#${query({ ...route(), ...changes })}`;
export const go = (changes) => location.assign(address(changes));
export const link = (text, changes, label) => el("a", { href: address(changes), "aria-label": label }, text);
export const explaining = (code, moment, run) => ({ explain: code, when: moment.slice(0, 16), run });

export function timeChoice(shown) {
  const choose = (event) => {
    event.preventDefault();
    const typed = event.target.elements.at.value;
    go({ at: typed && `${typed.slice(0, 14)}${typed.slice(14, 16) < "30" ? "00" : "30"}` });
  };
  const field = el("input", { type: "datetime-local", name: "at", value: shown.slice(0, 16), "aria-label": "Interval" });
  return [
    el("form", { onsubmit: choose, novalidate: true }, el("label", null, "Interval ", field), " ", el("button", null, "Show")),
    route().at ? link("Follow the latest", { at: null }) : null,
  ];
}

export const noResults = (market) => quiet(`${market} has no results yet. An interval gets them with its first reading.`);
