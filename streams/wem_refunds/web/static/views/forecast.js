// How good the forecast has been.

import { about } from "../api.js";
import { timeChart } from "../charts/timechart.js";
import { badge, bar, el, figure, figures, quiet, section, sideBySide, table } from "../dom.js";
import { spanChoice, spanOf, timeChoice } from "../fields.js";
import { counted, factor, megawatts, number } from "../format.js";
import { columnsWhere, tightnessPanels } from "../panels/tightness.js";
import { go, link } from "../route.js";
import { clock, duration, endOf, timeOf, when } from "../time.js";

const OUTCOMES = {
  foreseen: ["good", "Foreseen"], missed: ["danger", "Missed"], false: ["warn", "False alarm"], unforecast: ["plain", "No forecast"],
};

const onPick = (stamp) => go({ view: "market", at: stamp });

export async function forecastView({ market, at, ...asked }) {
  const days = spanOf(asked.days, "7");
  const [record, timeline] = await Promise.all([about(market, "forecast-record", { at, days }), about(market, "timeline", { at, days })]);
  const heading = bar("Forecast record", el("div", { class: "controls" }, spanChoice(days), timeChoice(timeline.interval)));
  const { spare_mw: spare, factor: paid, spikes, compared, left_out: leftOut } = record;
  if (!compared) return [heading, section(null, quiet("No interval in these days has both a forecast and a sure result, so there is nothing to compare."))];
  const count = (outcome) => spikes.filter((own) => own.outcome === outcome).length;
  const lean = Math.round(spare.bias) ? `${megawatts(Math.abs(spare.bias))} too ${spare.bias > 0 ? "high" : "low"} on average` : "no lean either way";
  const real = count("foreseen") + count("missed");
  return [
    heading,
    figures(
      figure("Spikes foreseen", real ? `${count("foreseen")} of ${real}` : "–", real ? `a factor of ${number(record.alert_factor, 0, 2)} or more` : "none came that had a forecast"),
      figure("Spikes missed", number(count("missed")), count("unforecast") ? `and ${count("unforecast")} with no forecast` : "came unannounced", count("missed") > 0 && "danger"),
      figure("False alarms", number(count("false")), "forecast, but did not come", count("false") > 0 && "warn"),
      figure("Mean error in spare", megawatts(spare.mean_error), `${lean}; ${megawatts(spare.worst_error)} at worst`),
      figure("Mean error in factor", factor(paid.mean_error), `${factor(paid.worst_error)} at worst`)),
    sideBySide(tightnessPanels(timeline, columnsWhere(timeline.forecast, (time) => time <= timeOf(timeline.interval)), { onPick })),
    spare.worst_error > 0 && errorPanel(timeline),
    spikes.length > 0 && section("Spikes", table("Spikes", [
      ["From", (own) => link(when(own.start), { view: "market", at: own.start.slice(0, 16) })],
      ["Outcome", (own) => badge(...OUTCOMES[own.outcome])],
      ["Forecast peak", (own) => factor(own.forecast_peak), true],
      ["Actual peak", (own) => factor(own.actual_peak), true],
      ["Until", (own) => clock(endOf(own.end)), true],
      ["Length", (own) => duration(endOf(own.end) - timeOf(own.start)), true],
    ], spikes.toReversed())),
    quiet(
      `${counted(compared, "interval")} compared${leftOut ? `, and ${number(leftOut)} left out for want of readings` : ""}. `,
      "Each is judged by the last forecast sent for it, and with outages as they are now logged, so a forecast read a day ahead will have done worse."),
  ];
}

function errorPanel({ actual, forecast, provisional }) {
  const expected = new Map(forecast.interval.map((stamp, n) => [stamp, forecast.spare_mw[n]]));
  for (const { interval } of provisional) expected.delete(interval);
  const values = actual.interval.map((stamp, n) => (expected.has(stamp) ? expected.get(stamp) - actual.spare_mw[n] : null));
  const error = { name: "Forecast less actual", tone: "grey", shape: "step", filled: true, times: actual.interval.map(timeOf), values };
  return section("Error in spare capacity (MW): above zero, the market was tighter than forecast",
    timeChart("The error in spare capacity", [error], { format: megawatts, tick: number, group: "market", height: 160, onPick, otherwise: "Every interval is provisional." }));
}
