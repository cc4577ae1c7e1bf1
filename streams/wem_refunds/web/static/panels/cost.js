// A facility's outages, and what any of them cost.

import { get, pathOf } from "../api.js";
import { el, figure, figures, quiet, section, table } from "../dom.js";
import { form, timeField } from "../fields.js";
import { counted, dollars, number, sentence, total } from "../format.js";
import { link } from "../route.js";
import { slowPanel } from "../slow.js";
import { duration, endOf, stampOf, timeOf, when } from "../time.js";

const MOST_LISTED = 8;

// Unbroken runs of intervals with an outage, newest first.
function outagesOf(series) {
  const runs = [];
  series.interval.forEach((stamp, n) => {
    if (!series.outage_mw[n]) return;
    if (!runs.length || endOf(runs.at(-1).last) !== timeOf(stamp)) runs.push({ first: stamp, places: [] });
    Object.assign(runs.at(-1), { last: stamp }).places.push(n);
  });
  return runs.reverse();
}

export function outageCostPanel({ market, version, from, to }, { row: { facility }, series }) {
  const outages = outagesOf(series), chosen = from && to ? { from, to } : outages[0] && periodOf(outages[0]);
  const most = (column, { places }) => Math.max(...places.map((n) => series[column][n]));
  const isChosen = (own) => JSON.stringify(periodOf(own)) === JSON.stringify(chosen);
  const load = async () => costFigures(await get(pathOf(market, "cost", { facility, ...chosen })));
  return section("What an outage cost",
    !outages.length ? quiet("It has had no outage in these windows.") : table("Outages", [
      ["From", (own) => when(own.first)],
      ["Its cost", (own) => (isChosen(own) ? el("b", null, "Shown below") : link("Calculate", periodOf(own), `Calculate the cost from ${when(own.first)}`))],
      ["Length", (own) => duration(endOf(own.last) - timeOf(own.first)), true],
      ["Most out (MW)", (own) => number(most("outage_mw", own), 1), true],
      ["Forced (MW)", (own) => number(most("forced_mw", own), 1), true],
      ["Highest factor", (own) => number(most("refund_factor", own), 2), true],
      ["Refunds", (own) => dollars(total(own.places.map((n) => series.refund[n]))), true],
    ], outages.slice(0, MOST_LISTED)),
    outages.length > MOST_LISTED && quiet(`The latest ${MOST_LISTED} of ${number(outages.length)}.`),
    form("Calculate", [timeField("First interval", "from", chosen?.from), timeField("Last interval", "to", chosen?.to)], "fields after"),
    // An outage that is still going on stays the same question as it grows.
    chosen && slowPanel(JSON.stringify(["cost", market, facility, chosen.from, to]), version, load));
}

const periodOf = ({ first, last }) => ({ from: stampOf(first), to: stampOf(last) });

function costFigures(cost) {
  const part = (label, value, note) => figure(label, dollars(value), note);
  return [
    figures(
      part(`Change in ${cost.participant ?? "its owner"}'s net`, cost.net, `${counted(cost.outage_intervals, "interval")} of outage; ${cost.status}`),
      part("Refunds in the period", cost.refunds_in_period),
      part("Refunds later", cost.refunds_later, "through the raised floor"),
      part("Rebates", cost.rebates),
      Number(cost.cap_relief) !== 0 && cost.cap_relief != null && part("Cap relief", cost.cap_relief)),
    quiet(`From ${when(cost.from)} to ${when(cost.to)}, at version ${cost.version}: the results with these outages, less those without. `, cost.notes.map(sentence).join(" ")),
  ];
}
