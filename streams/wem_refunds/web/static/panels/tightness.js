// The factor that is paid and spare capacity, against time.

import { timeChart } from "../charts/timechart.js";
import { section } from "../dom.js";
import { factor, megawatts, number } from "../format.js";
import { INTERVAL, endOf, timeOf } from "../time.js";

export const spikeBand = ({ alert_factor: edge }) => ({ from: edge, to: Infinity, edge, tone: "danger", label: `Spike: ${number(edge, 0, 2)}+` });
export const toneOf = (value, { alert_factor }) => (value >= alert_factor ? "danger" : value > 1 ? "warn" : null);

function spareBands(breakpoints) {
  const band = (from, to, tone) => ({ from, to, edge: to, tone, label: `Under ${megawatts(to)}` });
  return [band(breakpoints[0], breakpoints.at(-1), "warn"), band(0, breakpoints[0], "danger")];
}

// `forecast` is the part of the timeline's forecast to draw. `marks` are {times, describe}, on the actual line.
export function tightnessPanels(timeline, forecast, { marks, ...shared }) {
  const { actual, interval } = timeline, [past, ahead] = [actual, forecast].map((own) => own.interval.map(timeOf));
  const series = (column, style) => [
    { name: "Actual", tone: "blue", times: past, values: actual[column], filled: true, ...style },
    { name: "Forecast", tone: "pink", times: ahead, values: forecast[column], dashed: true, filled: shared.now?.ahead, ...style },
    marks && { name: "Provisional", tone: "amber", shape: "marks", ...marks, values: marks.times.map((time) => actual[column][past.indexOf(time)]) },
  ];
  const options = { group: "market", range: [past[0] - INTERVAL, endOf(Math.max(ahead.at(-1) ?? 0, timeOf(interval)))], ...shared };
  // Under the Refund Table, spare capacity does not set the factor.
  const bands = timeline.is_dynamic ? spareBands(timeline.breakpoints_mw) : [];
  return [
    section("Factor paid", timeChart("Factor paid over time", series("factor", { shape: "step" }), {
      ...options, format: factor, tick: (value) => number(value, 0, 2), reach: Math.max(timeline.alert_factor, Math.min(6, timeline.max_factor)), bands: [spikeBand(timeline)],
    })),
    section("Spare capacity (MW)", timeChart("Spare capacity over time", series("spare_mw", { filled: false }), {
      ...options, format: megawatts, tick: number, reach: bands[0]?.to, bands,
    })),
  ];
}

// The columns' elements whose interval passes the test.
export function columnsWhere(columns, test) {
  const wanted = columns.interval.map((stamp) => test(timeOf(stamp)));
  return Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values.filter((_, n) => wanted[n])]));
}
