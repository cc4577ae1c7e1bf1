// What surrounds every view: the tabs, the market, and the signals that must be seen from anywhere.

import { badge, el, replaceKeepingPlace, sign } from "./dom.js";
import { choice, optionsOf } from "./fields.js";
import { counted, factor } from "./format.js";
import { address, go } from "./route.js";
import { soon } from "./time.js";

const part = (id) => document.getElementById(id);

// Each tab is {name, title, group}.
export function drawTabs(tabs, current) {
  const tab = ({ name, title }) => el("a", { href: address({ view: name }), "aria-current": name === current && "page" }, title);
  const groups = [...new Set(tabs.map(({ group }) => group))];
  const nav = part("views"), moved = nav.dataset.current !== current;
  replaceKeepingPlace(nav, groups.map((group) => [el("span", { class: "group" }, group), tabs.filter((own) => own.group === group).map(tab)]));
  nav.dataset.current = current;
  if (moved) nav.scrollLeft = nav.querySelector("[aria-current]").offsetLeft - nav.clientWidth / 3;
}

export function drawMarket(market, codes, version, viewer) {
  const choose = (code) => go({ market: code, facility: null, participant: null, month: null, at: null });
  const holder = part("market-choice"), drawn = JSON.stringify([market, codes]);
  if (holder.dataset.drawn !== drawn) replaceKeepingPlace(holder, [codes.length > 1 && choice("Market", optionsOf(codes), market, choose)]);
  holder.dataset.drawn = drawn;
  part("version").textContent = [viewer, version != null && `${market}, version ${version}`].filter(Boolean).join(" · ");
}

export function drawSignals(title, age, { spikes = [], lapses = [], caps = [], warnings = [], refusal }) {
  const signal = (tone, text, changes) => el("a", { href: address({ at: null, ...changes }) }, badge(tone, text));
  const spike = spikes[0] && [`Spike to ${factor(spikes[0].peak)}`, `, ${soon(spikes[0].start)}`];
  replaceKeepingPlace(part("signals"), [
    spike && signal("danger", [spike[0], el("span", { class: "roomy" }, spike[1])], { view: "market" }),
    refusal && badge("warn", "Alerts cannot be read"),
    lapses.length > 0 && signal("warn", counted(lapses.length, "lapse"), { view: "market", only: "lapsing" }),
    caps.length > 0 && signal("warn", `${caps.length} near the cap`, { view: "market" }),
    warnings.length > 0 && signal("warn", counted(warnings.length, "warning"), { view: "warnings" }),
    badge(age.tone, age.label),
  ]);
  const notice = part("age");
  // An alert is read out whenever it changes.
  if (notice.dataset.said !== String(age.notice)) notice.replaceChildren(...(age.notice ? [sign(age.tone), age.notice] : []));
  Object.assign(notice, { className: age.tone }).dataset.said = age.notice;
  // A tab in the background shows only this.
  document.title = [age.tone === "danger" && "STALE", spike && `▲ ${spike.join("")}`, title, "WEM refunds"].filter(Boolean).join(" · ");
}

export function say(text) {
  if (part("state").textContent !== text) part("state").textContent = text;
  document.body.classList.toggle("cut-off", Boolean(text));
}

part("skip").addEventListener("click", () => part("view").focus());
