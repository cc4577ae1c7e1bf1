import { about } from "../api.js";
import { timeChart } from "../charts/timechart.js";
import { bar, el, figure, figures, quiet, section, sideBySide, table } from "../dom.js";
import { choice, optionsOf, timeChoice } from "../fields.js";
import { counted, dollars, factor, kindName, megawatts, number, shortDollars, wholeDollars } from "../format.js";
import { outageCostPanel } from "../panels/cost.js";
import { troubleIn } from "../panels/trouble.js";
import { explaining, go, link, participantLink } from "../route.js";
import { date, endOf, monthName, soon, timeOf, when } from "../time.js";
import { obligationFigure, obligationSections } from "./obligations.js";

export async function facilityView(asked) {
  const { market, at, viewer } = asked;
  const [{ holders }, { lapses }] = await Promise.all([about(market, "holders", { at }), troubleIn(market)]);
  const code = asked.facility ?? holders[0]?.facility;
  if (!code) return [bar("Facility"), section(null, quiet(`No facility${viewer ? ` of ${viewer}` : ""} holds Capacity Credits in this interval.`))];
  const view = await about(market, "facility", { facility: code, at }), { row, series } = view;
  const isLapsing = !at && lapses.some((own) => own.subject === row.facility);
  const standing = !row.eligible ? whyNotEligible(row) : row.lapses ? `lapses ${when(row.lapses)}` : "it qualified under an earlier holder";
  return [
    bar(`${row.facility} at ${when(row.interval)}`, el("div", { class: "controls" },
      choice("Facility", optionsOf(holders.map((own) => own.facility)), row.facility, (value) => go({ facility: value, from: null, to: null })),
      timeChoice(row.interval))),
    el("p", { class: "quiet subtitle" }, participantLink(row.participant), ` · ${kindName(row.kind)} · ${number(row.credits_mw, 1)} MW of credits`,
      row.kind !== "dsp" && [" · ", link("Plan an outage", { view: "planner", facility: row.facility })]),
    figures(
      figure("Factor paid", link(number(row.refund_factor, 3), explaining(row.facility, row.interval), "Explain this interval"), `floor ${number(row.floor_factor, 3)}; ${number(100 * row.dispatchable, 2)}% dispatchable`),
      figure("On outage", megawatts(row.outage_mw), row.outage_mw ? `${megawatts(row.forced_mw)} forced` : "none is logged", row.forced_mw > 0 && "danger"),
      figure("Eligible for rebates", isLapsing ? "lapsing" : row.eligible ? "yes" : "no", standing, isLapsing && "warn"),
      obligationFigure(view),
      tripFigure(view.trip, view.cap, row),
      capFigure(view.cap, row)),
    windowPanels(view),
    outageCostPanel(asked, view),
    obligationSections(view),
    section("Latest intervals", latestTable(row.facility, series)),
  ];
}

const whyNotEligible = (row) => (row.kind === "non_scheduled" ? "non-scheduled generators never are" : "it has not qualified within the window");

// A chart with nothing in it gives way to a sentence.
function windowPanels({ row, series, ...view }) {
  const times = series.interval.map(timeOf), line = (name, tone, values, style) => values.some(Boolean) && { name, tone, times, values, ...style };
  const [outagesFrom, eligibleFrom] = [view.outage_window_from, view.eligibility_window_from].map((from) => Math.max(timeOf(from), times[0]));
  const chart = (label, lines, from, options) => timeChart(label, lines, {
    range: [from, endOf(row.interval)], group: "facility", height: 180, onPick: (stamp) => go(explaining(row.facility, stamp)), ...options,
  });
  const inMw = { format: (value) => `${number(value, 1)} MW`, tick: (value) => number(value, 0, 1), reach: row.credits_mw }, area = { shape: "step", filled: true };
  const output = series.output_mw.map((value, n) => (times[n] >= eligibleFrom ? value : null)), isDsp = row.kind === "dsp";
  const other = series.outage_mw.map((value, n) => value - series.forced_mw[n]), floorMoves = new Set(series.floor_factor).size > 1;
  const panels = [
    [`Outages (MW), from ${date(outagesFrom)}`, chart("Outages", [line("Forced", "red", series.forced_mw, area), line("Planned or consequential", "grey", other, { ...area, dashed: true })], outagesFrom, {
      ...inMw, otherwise: "None is logged in an interval with results." })],
    ["The floor under its factor", chart("The floor", [floorMoves && line("Floor", "blue", series.floor_factor)], outagesFrom, {
      format: (value) => number(value, 4), tick: factor, otherwise: `It has stayed at ${number(row.floor_factor, 3)}.` })],
    [`${isDsp ? "Load" : "Output"} (MW), from ${date(eligibleFrom)}`, chart("Output in the eligibility window", [line(isDsp ? "Load" : "Output", "green", output, { filled: true })], eligibleFrom, {
      ...inMw, group: "eligibility", now: row.last_qualified && { time: timeOf(row.last_qualified), label: `Last qualified ${soon(row.last_qualified)}` },
      otherwise: `It has no reading but zero in the eligibility window.${row.last_qualified ? ` It last qualified at ${when(row.last_qualified)}.` : ""}` })],
    ["Refunds and rebates, cumulative and before the cap", chart("Cumulative refunds and rebates", [line("Refunds", "red", cumulative(series.refund)), line("Rebates", "green", cumulative(series.rebate), { dashed: true })], outagesFrom, {
      format: dollars, tick: shortDollars, otherwise: row.refund == null ? "There is no price for this Capacity Year." : "It has paid no refund and earned no rebate." })],
  ];
  const [drawn, said] = [true, false].map((wanted) => panels.filter(([, body]) => Array.isArray(body) === wanted).map((own) => section(...own)));
  return [drawn, said].map((own) => own.length > 0 && sideBySide(own));
}

function cumulative(amounts) {
  let sum = 0;
  return amounts.map((amount) => (amount == null ? null : (sum += amount)));
}

function capFigure(cap, row) {
  if (!cap) return figure("Headroom under the annual cap", "–", "no price for this Capacity Year");
  const { group } = cap, isDsp = row.kind === "dsp";
  const own = `${dollars(cap.charged, 0)} charged to the end of ${monthName(cap.to_month)}, of ${dollars(cap.payments, 0)}`;
  const groupsCapApplies = group.headroom === cap.headroom && (group.payments !== cap.payments || group.charged !== cap.charged);
  const shared = `; ${row.participant}'s ${isDsp ? "DSPs" : "generators"} share the cap, with ${dollars(group.charged, 0)} charged of ${dollars(group.payments, 0)}`;
  const headroom = link(dollars(cap.headroom, 0), explaining(`facility:${row.facility}`, cap.to_month), "Explain this month");
  return figure("Headroom under the annual cap", headroom, own + (groupsCapApplies ? shared : ""), cap.headroom === 0 && "warn");
}

function tripFigure(trip, cap, row) {
  const label = "A full trip would cost";
  if (!trip) return figure(label, "–", row.kind === "dsp" ? "a DSP pays only when it falls short" : "there is no forecast ahead");
  const capped = cap && trip.refund > cap.headroom ? `; the cap would hold it to ${dollars(cap.headroom, 0)}` : "";
  const note = `in refunds, over ${counted(trip.intervals, "forecast interval")} to ${soon(endOf(trip.last))}, at factors up to ${factor(trip.highest_factor)}`;
  return figure(label, wholeDollars(trip.refund), note + capped);
}

function latestTable(code, series) {
  const places = [...series.interval.keys()].slice(-12).reverse();
  return table("Latest intervals", [
    ["Interval", (n) => link(when(series.interval[n]), explaining(code, series.interval[n]))],
    ["Factor paid", (n) => number(series.refund_factor[n], 3), true],
    ["Output (MW)", (n) => number(series.output_mw[n], 1), true],
    ["Out (MW)", (n) => number(series.outage_mw[n], 1), true],
    ["Refund", (n) => dollars(series.refund[n]), true],
    ["Rebate", (n) => dollars(series.rebate[n]), true],
  ], places);
}
