// All that a view shows is in the address, so any link can be kept or shared.

import { el } from "./dom.js";

export const route = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
export const query = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value)).toString();
export const go = (changes) => location.assign(address(changes));
export const link = (text, changes, label) => el("a", { href: address(changes), "aria-label": label }, text);
export const explaining = (code, moment, run) => ({ explain: code, when: moment.slice(0, 16), run });
export const facilityLink = (code) => link(code, { view: "facility", facility: code });
export const participantLink = (code) => link(code, { view: "participant", participant: code });
// For a change that the page has already drawn, and that Back should not undo letter by letter.
export const remember = (changes) => history.replaceState(null, "", address(changes));

const OF_ONE_VIEW = ["explain", "when", "run", "why", "find", "only", "sort", "from", "to", "mw", "hours", "kind"];

export function address(changes) {
  const left = "view" in changes ? Object.fromEntries(OF_ONE_VIEW.map((name) => [name, null])) : {};
  return `#${query({ ...route(), ...left, ...changes })}`;
}
