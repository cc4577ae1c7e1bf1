// Where a participant stands: what is coming to it, what it was billed, what is not yet billed, and its facilities.

import { about, rowsOf } from "../api.js";
import { timeChart } from "../charts/timechart.js";
import { bar, el, figure, figures, quiet, section, table } from "../dom.js";
import { choice, optionsOf, spanOf } from "../fields.js";
import { counted, dollars, number, owing, shortDollars, total, wholeDollars } from "../format.js";
import { attentionPanel } from "../panels/attention.js";
import { comingPanel } from "../panels/coming.js";
import { facilitiesPanel } from "../panels/facilities.js";
import { aheadIn } from "../panels/trouble.js";
import { explaining, go, link, participantLink } from "../route.js";
import { sortableTable } from "../sortable.js";
import { DAY, monthName, origin, stampOf, timeOf, weekday, when } from "../time.js";
import { outagesPanel } from "./heatmap.js";
import { documents, explainedAmount, unknownMonths } from "./runs.js";
import { warningsBanner } from "./warnings.js";

const MOST_RUNS = 6, DAYS_DRAWN = 30;
const refundsOf = (statement) => total([statement.generation_refund, statement.dsp_refund]);

export async function participantView(asked) {
  const { market, viewer } = asked, participant = viewer ?? asked.participant?.toUpperCase();
  const [{ interval, holders: everyones }, all, ahead] = await Promise.all([about(market, "holders"), rowsOf(market, "statements"), aheadIn(market, participant)]);
  const codes = optionsOf([...everyones, ...all].map((row) => row.participant));
  const chooser = !viewer && choice("Participant", [["", "All"], ...codes], participant ?? "", (value) => go({ view: "participant", participant: value }));
  if (!participant) return [await warningsBanner(market), bar("Participants", chooser), everyonePanel(codes.map(([code]) => code), everyones, all, ahead)];

  const [{ rows: runs }, unbilled, days, outages] = await Promise.all([
    about(market, "runs", { participant }), about(market, "unbilled", { participant }),
    rowsOf(market, "days", { participant, from: stampOf(timeOf(interval) - (DAYS_DRAWN - 1) * DAY) }),
    outagesPanel(market, { participant, days: spanOf(asked.days, "3") }),
  ]);
  const holders = everyones.filter((row) => row.participant === participant), latest = all.findLast((row) => row.participant === participant);
  const newest = runs.toSorted((a, b) => Date.parse(a.issued_at) - Date.parse(b.issued_at)).reverse(), last = newest[0];
  const cents = unbilled.rows.reduce((sum, row) => sum + Math.round(100 * row.adjustment), 0);
  const unbilledNote = unbilled.unknown.length ? "a closed month now has no statements" : unbilled.rows.length ? `from corrections to ${counted(unbilled.rows.length, "closed month")}` : "no closed month has moved";
  return [
    bar(`${participant}'s position in ${market}`, chooser),
    el("div", { class: "pair first" }, comingPanel(ahead, holders, asked.age), attentionPanel(ahead, holders, { age: asked.age })),
    unknownMonths(unbilled.unknown),
    figures(
      latest
        ? figure(`Net for ${monthName(latest.month)}`, link(owing(latest.net), explaining(participant, latest.month), "Explain the latest month"),
          `${dollars(latest.rebate)} of rebates, less ${dollars(refundsOf(latest))} of refunds; ${latest.status}`)
        : figure("Net", "–", `${participant} has no statement in ${market}`),
      figure("Last billed", last ? owing(last.adjustment) : "–", last ? `run ${last.run} of ${monthName(last.month)}` : "nothing has been billed"),
      figure("Unbilled adjustments", link(unbilled.unknown.length ? "not known" : owing(cents / 100), { view: "unbilled" }), unbilledNote, unbilled.rows.length > 0 && "warn")),
    daysPanel(days),
    outages,
    facilitiesPanel(`Facilities at ${when(interval)}`, holders, ahead, `${participant} holds no Capacity Credits in this interval.`),
    last && section("Latest runs", table("Latest runs", [
      ["Month", (row) => link(monthName(row.month), { view: "runs", month: row.month })],
      ["Run", (row) => row.run],
      ["Billed", (row) => explainedAmount(row, true), true],
      ["Issued", (row) => origin(row.issued_at)],
      ["Statement", (row) => documents(market, row)],
    ], newest.slice(0, MOST_RUNS))),
  ];
}

function daysPanel(days) {
  if (!days.some((row) => row.refunds || row.rebate)) return null;
  const times = days.map((row) => timeOf(row.trading_day)), bars = (name, tone, value) => ({ name, tone, shape: "bars", every: DAY, times, values: days.map(value) });
  return section("By Trading Day, before the annual caps", timeChart("Rebates and refunds by day", [
    bars("Rebates, above the line", "green", (row) => row.rebate), bars("Refunds, below it", "red", (row) => -row.refunds),
  ], { format: dollars, tick: shortDollars, title: weekday, range: [times[0] - 0.6 * DAY, times.at(-1) + 0.6 * DAY] }));
}

function everyonePanel(codes, holders, statements, ahead) {
  if (!codes.length) return section(null, quiet("No participant has a facility or a statement."));
  const month = statements.at(-1)?.month;
  const rows = codes.map((code) => {
    const sum = (list, column) => total(list.filter((row) => row.participant === code).map((row) => row[column]));
    const statement = statements.find((row) => row.participant === code && row.month === month);
    return {
      code, credits: sum(holders, "credits_mw"), out: sum(holders, "outage_mw"), forced: sum(holders, "forced_mw"),
      ahead: ahead.intervals.length ? sum(ahead.holders, "refund") : null, lapses: ahead.lapses.filter((row) => row.participant === code).length,
      refunds: statement && refundsOf(statement), rebate: statement && Number(statement.rebate), net: statement && Number(statement.net),
    };
  }).sort((a, b) => b.ahead - a.ahead || b.forced - a.forced || a.net - b.net);
  const amount = (name, heading, format) => ({ name, heading, value: (row) => row[name], cell: (row) => format(row[name]), isNumber: true });
  const tenths = (value) => number(value, 1);
  return section(null, sortableTable("Participants", [
    { name: "participant", heading: "Participant", value: (row) => row.code, cell: (row) => participantLink(row.code) },
    ...(month ? [amount("net", `Net for ${monthName(month)}`, dollars), amount("refunds", "Refunds", dollars), amount("rebate", "Rebates", dollars)] : []),
    amount("ahead", "Refunds ahead", wholeDollars), amount("forced", "Forced (MW)", tenths), amount("out", "Out (MW)", tenths),
    amount("credits", "Credits (MW)", tenths), amount("lapses", "Lapsing", number),
  ], rows, { textOf: (row) => row.code }));
}
