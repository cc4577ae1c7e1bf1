import { about, rowsOf } from "../api.js";
import { BLUE, GREEN, ORANGE, chart, line, plainLabel } from "../charts.js";
import { choice, el, figure, figures, quiet, section, table } from "../dom.js";
import { dollars, number, shifted, when, yesNo } from "../format.js";
import { explaining, go, link, timeChoice } from "../route.js";

const DAY = 24 * 60;
const SPANS = [["1", "1 day"], ["7", "7 days"], ["30", "30 days"], ["90", "90 days"]];

export async function marketView({ market, at, days, viewer }) {
  const span = SPANS.some(([value]) => value === days) ? days : "7";
  const { interval, holders, breakpoints_mw } = await about(market, "holders", { at });
  const [past, ahead] = await Promise.all([
    rowsOf(market, "intervals", { from: shifted(interval, -span * DAY), to: interval }),
    rowsOf(market, "forecasts", { from: shifted(interval, 30), to: shifted(interval, 7 * DAY) }),
  ]);
  const now = past.at(-1), provisional = past.filter((row) => row.status === "provisional");
  const isShort = now.missing.length > 0 || (Boolean(viewer) && now.status === "provisional");
  // A participant is told only of its own facilities, so others' may be missing as well.
  const whose = (row) => (!viewer ? someOf(row.missing) : row.missing.length ? `${someOf(row.missing)}, and perhaps others` : "other participants");
  const plot = (label, column, unit, more) => {
    const trace = (name, rows, ...style) => line(name, rows.map((row) => row.interval), rows.map((row) => row[column]), ...style);
    const marks = {
      name: "Provisional", mode: "markers", marker: { color: ORANGE, symbol: "diamond", size: 7 },
      x: provisional.map((row) => when(row.interval)), y: provisional.map((row) => row[column]),
      text: provisional.map((row) => plainLabel(`missing ${whose(row)}`)),
    };
    const traces = [trace("Actual", past, BLUE), trace("Forecast", ahead, GREEN, { line: { dash: "dot" } }), marks];
    const range = [shifted(past[0].interval, -30), shifted(ahead.at(-1)?.interval ?? interval, 30)];
    return chart(label, traces, { unit, range, marked: interval, onInterval: (time) => go({ at: time }), ...more });
  };
  const factors = holders.filter((row) => row.kind !== "non_scheduled").map((row) => row.refund_factor);
  return [
    el("div", { class: "bar" }, el("h1", null, `${market} at ${when(interval)}`), choice("Span", SPANS, span, (value) => go({ days: value })), timeChoice(interval)),
    figures(
      figure("Spare capacity", `${number(now.spare_mw)} MW`, isShort && `at least ${number(now.spare_min_mw)} MW`),
      figure("Refund factor", factors.length ? rangeOf(factors) : "–", `dynamic factor ${number(now.dynamic_factor, 2)}, before floor and cap`),
      figure("Refund pool", dollars(now.refund_pool), now.refund_pool == null ? "no price for this Capacity Year" : "in this interval"),
      figure("Status", now.status, isShort ? `missing ${whose(now)}` : !now.warm && "the windows may lack history", isShort),
    ),
    section("Spare capacity", plot("Spare capacity over time", "spare_mw", "MW", { levels: breakpoints_mw })),
    section("Dynamic factor, before the floor and the cap", plot("Dynamic factor over time", "dynamic_factor", "Factor", { height: 200 })),
    provisional.length > 0 && section("Provisional intervals", provisionalTable(provisional, whose)),
    section("Facilities", holders.length ? holderTable(holders) : quiet(viewer ? `${viewer} holds no Capacity Credits in this interval.` : "No facility holds Capacity Credits in this interval. Has the register been sent?")),
  ];
}

const rangeOf = (values) => [...new Set([Math.min(...values), Math.max(...values)].map((value) => number(value, 2)))].join(" to ");
const someOf = (codes) => codes.slice(0, 6).join(", ") + (codes.length > 6 ? ` and ${codes.length - 6} more` : "");

function provisionalTable(rows, whose) {
  const columns = [["Interval", (row) => link(when(row.interval), { at: row.interval.slice(0, 16) })], ["No reading from", whose]];
  return [table("Provisional intervals", columns, rows.slice(-5).reverse()), rows.length > 5 && quiet(`The latest 5 of ${number(rows.length)}.`)];
}

export function holderTable(holders) {
  return table("Facilities", [
    ["Facility", (row) => link(row.facility, { view: "facility", facility: row.facility })],
    ["Refund factor", (row) => link(number(row.refund_factor, 3), explaining(row.facility, row.interval), `Explain ${row.facility}`), true],
    ["Available (MW)", (row) => number(row.available_mw, 1), true],
    ["Credits (MW)", (row) => number(row.credits_mw, 1), true],
    ["Eligible", (row) => yesNo(row.eligible)],
    ["Lapses", (row) => when(row.lapses)],
    ["Refund", (row) => dollars(row.refund == null ? null : row.refund + row.dsp_refund), true],
    ["Rebate", (row) => dollars(row.rebate), true],
    ["Participant", (row) => row.participant],
    ["Kind", (row) => row.kind.replace("_", "-").replace("dsp", "DSP")],
  ], holders);
}
