import { about } from "../api.js";
import { BLUE, GREEN, ORANGE, chart, line } from "../charts.js";
import { choice, el, figure, figures, quiet, section, table } from "../dom.js";
import { counted, dollars, number, shifted, when } from "../format.js";
import { explaining, go, link, timeChoice } from "../route.js";
import { obligationFigure, obligationSections } from "./obligations.js";

export async function facilityView({ market, at, facility, viewer }) {
  const { holders } = await about(market, "holders", { at });
  const code = facility ?? holders[0]?.facility;
  if (!code) return [section(null, quiet(`No facility${viewer ? ` of ${viewer}` : ""} holds Capacity Credits in this interval.`))];
  const view = await about(market, "facility", { facility: code, at });
  const { row, series } = view, end = shifted(row.interval, 30);
  const onInterval = (time) => go(explaining(row.facility, time));
  const trace = (name, values, colour, style) => line(name, series.interval, values, colour, style);
  const outageWindow = { range: [view.outage_window_from, end], onInterval };
  const [refunds, rebates] = [series.refund, series.rebate].map(cumulative);
  const floor = trace("Floor", series.floor_factor, BLUE, { yaxis: "y2" });
  const output = trace(row.kind === "dsp" ? "Load" : "Output", series.output_mw, GREEN);
  return [
    el("div", { class: "bar" },
      el("h1", null, `${row.facility} at ${when(row.interval)}`),
      choice("Facility", holders.map((own) => [own.facility, own.facility]), row.facility, (value) => go({ facility: value })),
      timeChoice(row.interval)),
    figures(
      figure("Refund factor", link(number(row.refund_factor, 3), explaining(row.facility, row.interval), "Explain this interval"), `floor ${number(row.floor_factor, 3)}; ${number(row.credits_mw, 1)} MW of credits`),
      figure("Eligible for rebates", row.eligible ? "yes" : "no", !row.eligible ? whyNotEligible(row) : row.lapses ? `lapses ${when(row.lapses)}` : "it qualified under an earlier holder"),
      obligationFigure(view),
      capFigure(view.cap, row),
      tripFigure(view.trip, view.cap, row),
    ),
    section(`Forced outages and the floor, from ${when(view.outage_window_from)}`,
      quiet(`Dispatchable: ${number(100 * row.dispatchable, 2)}%. Click an interval in any chart to see its calculation.`),
      chart("Forced outages and the floor", [outageTrace(view.forced_outages), floor], { unit: "MW", right: "Floor", ...outageWindow })),
    section(`The eligibility window, from ${when(view.eligibility_window_from)}`,
      row.last_qualified && quiet(`It last qualified at ${when(row.last_qualified)}.`),
      chart("Output in the eligibility window", [output], { unit: "MW", range: [view.eligibility_window_from, end], marked: row.last_qualified, onInterval, height: 220 })),
    section("Refunds against rebates, cumulative and before the annual cap",
      chart("Cumulative refunds and rebates", [trace("Refunds", refunds, ORANGE), trace("Rebates", rebates, GREEN)], { unit: "$", ...outageWindow })),
    ...obligationSections(view),
    section("Latest intervals", latestTable(row.facility, series)),
  ];
}

const whyNotEligible = (row) => (row.kind === "non_scheduled" ? "non-scheduled generators never are" : "it has not qualified within the window");

function cumulative(amounts) {
  let sum = 0;
  return amounts.map((amount) => (amount == null ? null : (sum += amount)));
}

function outageTrace(runs) {
  const corners = runs.flatMap(({ first, last, mw }) => [[first, 0], [first, mw], [shifted(last, 30), mw], [shifted(last, 30), 0]]);
  const style = { mode: "lines", fill: "tozeroy", line: { color: ORANGE, width: 1 }, hoverinfo: "skip" };
  return { name: "Forced outage", x: corners.map(([time]) => when(time)), y: corners.map(([, mw]) => mw), ...style };
}

function capFigure(cap, row) {
  if (!cap) return figure("Headroom under the annual cap", "–", "no price for this Capacity Year");
  const { group } = cap, isDsp = row.kind === "dsp";
  const own = `${dollars(cap.charged, 0)} charged to the end of ${cap.to_month}, of ${dollars(cap.payments, 0)}`;
  const groupsCapApplies = group.headroom === cap.headroom && (group.payments !== cap.payments || group.charged !== cap.charged);
  const shared = `; ${row.participant}'s ${isDsp ? "DSPs" : "generators"} share the cap, with ${dollars(group.charged, 0)} charged of ${dollars(group.payments, 0)}`;
  const headroom = link(dollars(cap.headroom, 0), explaining(`facility:${row.facility}`, cap.to_month), "Explain this month");
  return figure("Headroom under the annual cap", headroom, own + (groupsCapApplies ? shared : ""), cap.headroom === 0);
}

function tripFigure(trip, cap, row) {
  const label = "A full trip would cost";
  if (!trip) return figure(label, "–", row.kind === "dsp" ? "a DSP pays only when it falls short" : "there is no forecast ahead");
  const capped = cap && trip.refund > cap.headroom ? `; the cap would hold it to ${dollars(cap.headroom, 0)}` : "";
  const note = `in refunds, over ${counted(trip.intervals, "forecast interval")} to ${when(trip.last)}, at factors up to ${number(trip.highest_factor, 2)}`;
  return figure(label, dollars(trip.refund, 0), note + capped);
}

function latestTable(code, series) {
  const places = [...series.interval.keys()].slice(-12).reverse();
  return table("Latest intervals", [
    ["Interval", (n) => link(when(series.interval[n]), explaining(code, series.interval[n]))],
    ["Refund factor", (n) => number(series.refund_factor[n], 3), true],
    ["Output (MW)", (n) => number(series.output_mw[n], 1), true],
    ["Refund", (n) => dollars(series.refund[n]), true],
    ["Rebate", (n) => dollars(series.rebate[n]), true],
  ], places);
}
