// The next spike, with its time and its cost.

import { el, quiet, sign } from "../dom.js";
import { counted, factor, megawatts, sentence, someOf, wholeDollars } from "../format.js";
import { howSoon } from "../freshness.js";
import { facilityLink } from "../route.js";
import { clock, endOf, period, soon, timeOf } from "../time.js";
import { costsOver } from "./trouble.js";

const MOST_LATER = 2;

export function comingPanel(ahead, holders, age) {
  const { spikes: [spike, ...later], intervals } = ahead;
  const panel = (tone, title, ...children) => el("section", { class: `coming ${tone}`, "aria-label": "What is coming" }, el("h2", null, sign(tone), title), children);
  const headline = (large, small) => el("p", { class: "headline" }, el("b", null, large), " ", el("span", null, small));
  const notes = ahead.notes.length > 0 && el("details", { class: "quiet" }, el("summary", null, "What these figures assume"), ahead.notes.map((note) => el("p", null, sentence(note))));
  if (spike) {
    const others = later.slice(0, MOST_LATER).map((own) => `${factor(own.peak)} from ${soon(own.start)}`).join("; ");
    const wait = howSoon(timeOf(spike.start), age);
    return panel("danger", wait === "now" ? "A spike now: what is still to come" : `Next spike: ${wait}`,
      headline(`Factor ${factor(spike.peak)}`, period(spike.start, endOf(spike.end))),
      facts(ahead, holders, spike.start, spike.end, spike.spare_mw, `peak at ${clock(spike.peak_interval)}`),
      later.length > 0 && quiet(`Then ${others}${later.length > MOST_LATER ? `; and ${later.length - MOST_LATER} more` : ""}.`), notes);
  }
  if (!intervals.length) return panel("warn", "No forecast ahead", el("p", null, "No forecast follows the latest results, so a spike would come unannounced."));
  const highest = intervals.reduce((best, own) => (own.factor > best.factor ? own : best)), last = intervals.at(-1).interval;
  const tightest = intervals.reduce((best, own) => (own.spare_mw < best.spare_mw ? own : best));
  // Calm that is out of date is not good news.
  return panel(age.lagging ? "plain" : "good", "No spike is forecast",
    headline(`Factor ${factor(highest.factor)}`, `at most, to ${soon(endOf(last))}`),
    facts(ahead, holders, intervals[0].interval, last, tightest.spare_mw, soon(tightest.interval)), notes);
}

const atWorst = ({ facility, trip }) => (trip ? `${facility} (up to ${wholeDollars(trip)})` : facility);

function facts(ahead, holders, first, last, spareMw, note) {
  const { refunds, payers, dearestTrip, inService } = costsOver(ahead, first, last);
  // A forced outage is often logged only as it goes, so nothing due may not mean that the facility will be back.
  const open = inService.filter((own) => holders.some((row) => row.facility === own.facility && row.forced_mw > 0));
  const fact = (name, value, detail) => el("div", null, el("dt", null, name), el("dd", null, el("b", null, value), el("span", { class: "quiet" }, detail)));
  const who = payers.length ? [facilityLink(payers[0].facility), payers.length > 1 && ` and ${counted(payers.length - 1, "other")}`] : "none so far";
  const list = el("dl", null,
    fact("Refunds logged", wholeDollars(refunds), refunds == null ? "no price for this Capacity Year" : who),
    dearestTrip && fact("Dearest trip", wholeDollars(dearestTrip.trip), ["if ", facilityLink(dearestTrip.facility), " fails"]),
    fact("Least spare", megawatts(spareMw), note));
  return [list, open.length > 0 && quiet(`Out now, but not logged for then: ${someOf(open.map(atWorst), 2)}.`)];
}
