// Where a participant stands: what it was billed, what is not yet billed, and its facilities.

import { about, rowsOf } from "../api.js";
import { el, figure, figures, quiet, section, table } from "../dom.js";
import { counted, dollars, origin, owing, when } from "../format.js";
import { explaining, link } from "../route.js";
import { holderTable } from "./market.js";
import { documents, explainedAmount, unknownMonths } from "./runs.js";

const MOST_RUNS = 6;

export async function positionView({ market, viewer }) {
  const [statements, { rows: runs }, unbilled, { interval, holders }] = await Promise.all([
    rowsOf(market, "statements"), about(market, "runs"), about(market, "unbilled"), about(market, "holders"),
  ]);
  const latest = statements.at(-1);
  const newest = runs.toSorted((a, b) => Date.parse(a.issued_at) - Date.parse(b.issued_at)).reverse(), last = newest[0];
  const cents = unbilled.rows.reduce((sum, row) => sum + Math.round(100 * row.adjustment), 0);
  const unbilledNote = unbilled.unknown.length ? "a closed month now has no statements" : unbilled.rows.length ? `from corrections to ${counted(unbilled.rows.length, "closed month")}` : "no closed month has moved";
  return [
    el("h1", null, `${viewer}'s position in ${market}`),
    unknownMonths(unbilled.unknown),
    figures(
      latest
        ? figure(`Net for ${latest.month}`, link(owing(latest.net), explaining(viewer, latest.month), "Explain the latest month"),
          `${dollars(latest.rebate)} of rebates, less ${dollars(Number(latest.generation_refund) + Number(latest.dsp_refund))} of refunds; ${latest.status}`)
        : figure("Net", "–", `${viewer} has no statement in ${market}`),
      figure("Last billed", last ? owing(last.adjustment) : "–", last ? `run ${last.run} of ${last.month}` : "nothing has been billed"),
      figure("Unbilled adjustments", link(unbilled.unknown.length ? "not known" : owing(cents / 100), { view: "unbilled" }), unbilledNote, unbilled.rows.length > 0),
    ),
    last && section("Latest runs", table("Latest runs", [
      ["Month", (row) => link(row.month, { view: "runs", month: row.month })],
      ["Run", (row) => row.run],
      ["Billed", (row) => explainedAmount(row, true), true],
      ["Issued", (row) => origin(row.issued_at)],
      ["Statement", (row) => documents(market, row)],
    ], newest.slice(0, MOST_RUNS))),
    section(`Facilities at ${when(interval)}`, holders.length ? holderTable(holders) : quiet(`${viewer} holds no Capacity Credits in this interval.`)),
  ];
}
