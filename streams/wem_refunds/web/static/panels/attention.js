// What is wrong now, or soon will be, worst first.

import { el, present, sign } from "../dom.js";
import { counted, number, someOf, total, wholeDollars } from "../format.js";
import { howSoon } from "../freshness.js";
import { facilityLink, link, participantLink } from "../route.js";
import { dayFirst, soon, timeOf } from "../time.js";

const MOST_OF_A_KIND = 2;
const item = (tone, title, detail) => el("li", null, sign(tone), el("div", null, el("div", null, title), detail && el("div", { class: "quiet clipped" }, detail)));

export function attentionPanel({ lapses, caps, warnings }, holders, { age, rejected }) {
  const forced = holders.filter((row) => row.forced_mw > 0).sort((a, b) => b.forced_mw - a.forced_mw);
  const items = present([
    forced.length > 0 && item("danger",
      link(`${number(total(forced.map((row) => row.forced_mw)))} MW on forced outage`, { only: "out" }), someOf(forced.map((row) => row.facility), 3)),
    lapses.slice(0, MOST_OF_A_KIND).map((row) => item("warn",
      [facilityLink(row.subject), ` loses its rebates ${howSoon(timeOf(row.start), age)}`],
      `Unless it qualifies before ${soon(row.start)}. ${row.rebates == null ? "" : `It earned ${wholeDollars(row.rebates)} in the last 30 days.`}`)),
    lapses.length > MOST_OF_A_KIND && item("warn", link(`${counted(lapses.length - MOST_OF_A_KIND, "more lapse")}`, { only: "lapsing" }), someOf(lapses.slice(MOST_OF_A_KIND).map((row) => row.subject))),
    caps.map((row) => item("warn", [participantLink(row.subject), ` has been charged ${number((100 * row.charged) / row.cap)}% of an annual cap`], dayFirst(row.message))),
    warnings.length > 0 && item("warn", link(`See ${counted(warnings.length, "warning")}`, { view: "warnings" }), dayFirst(warnings[0].message)),
    rejected > 0 && item("warn", link(`${counted(rejected, "event")} could not be used`, { view: "rejected" })),
  ]);
  return el("section", { class: "attention", "aria-label": "Needs attention" }, el("h2", null, "Needs attention"),
    el("ul", null, items.length ? items : item(age.lagging ? "plain" : "good", "No lapse, forced outage or warning", age.lagging && "As of the latest results.")));
}
