import { about } from "../api.js";
import { bar, el, figure, figures, quiet, section, sideBySide, table } from "../dom.js";
import { spanChoice, spanOf, timeChoice } from "../fields.js";
import { counted, dollars, factor, megawatts, number, someOf, total } from "../format.js";
import { attentionPanel } from "../panels/attention.js";
import { comingPanel } from "../panels/coming.js";
import { facilitiesPanel } from "../panels/facilities.js";
import { columnsWhere, tightnessPanels, toneOf } from "../panels/tightness.js";
import { aheadIn } from "../panels/trouble.js";
import { go, link } from "../route.js";
import { endOf, timeOf, when } from "../time.js";
import { outagesPanel } from "./heatmap.js";
import { warningsBanner } from "./warnings.js";

export async function marketView(asked) {
  const { market, at, viewer } = asked, days = spanOf(asked.days, "3");
  const [{ interval, holders }, timeline, outages, ahead, warnings] = await Promise.all([
    about(market, "holders", { at }), about(market, "timeline", { at, days }), outagesPanel(market, { at, days }),
    at ? null : aheadIn(market), at && warningsBanner(market),
  ]);
  // A participant is told only of its own facilities, so others' may be missing as well.
  const whose = (row) => (!viewer ? someOf(row.missing) : row.missing.length ? `${someOf(row.missing)}, and perhaps others` : "other participants");
  const { provisional } = timeline, forecast = columnsWhere(timeline.forecast, (time) => time > timeOf(timeline.interval));
  const charts = tightnessPanels(timeline, forecast, {
    now: { time: endOf(timeline.interval), label: at ? "Shown" : "Latest", ahead: true },
    marks: { times: provisional.map((row) => timeOf(row.interval)), describe: (n) => `missing ${whose(provisional[n])}` },
    onPick: (stamp) => go({ at: timeOf(stamp) > timeOf(asked.latest) ? null : stamp }),
  });
  return [
    warnings || null,
    bar(`${market} at ${when(interval)}`, el("div", { class: "controls" }, spanChoice(days), timeChoice(interval))),
    ahead && el("div", { class: "pair first" }, comingPanel(ahead, holders, asked.age), attentionPanel(ahead, holders, asked)),
    marketFigures(timeline, holders, whose, viewer),
    // The figures above say all that there is to say of one interval.
    timeline.actual.interval.length + forecast.interval.length > 1 && [sideBySide(charts), outages],
    facilitiesPanel("Facilities", holders, ahead, viewer ? `${viewer} holds no Capacity Credits in this interval.` : "No facility holds Capacity Credits in this interval. Has the register been sent?"),
    provisional.length > 0 && section("Provisional intervals", provisionalTable(provisional, whose)),
  ];
}

function marketFigures(timeline, holders, whose, viewer) {
  const { row: now, breakpoints_mw: breakpoints } = timeline, paid = timeline.actual.factor.at(-1), isShort = now.status === "provisional";
  const higher = holders.filter((row) => row.kind !== "non_scheduled" && factor(row.refund_factor) !== factor(paid)).map((row) => row.refund_factor);
  const under = timeline.is_dynamic ? breakpoints.findIndex((mw) => now.spare_mw < mw) : -1;
  const out = holders.filter((row) => row.outage_mw > 0), sum = (column) => total(out.map((row) => row[column]));
  return figures(
    figure("Factor paid", factor(paid), higher.length ? `up to ${factor(Math.max(...higher))} on a raised floor` : "in this interval", toneOf(paid, timeline)),
    figure("Spare capacity", megawatts(now.spare_mw), isShort ? `at least ${megawatts(now.spare_min_mw)}` : under >= 0 ? `under ${megawatts(breakpoints[under])}` : "in this interval", under >= 0 && (under ? "warn" : "danger")),
    figure(viewer ? `${viewer} on outage` : "On outage", megawatts(sum("outage_mw")), out.length ? `${counted(out.length, "facility", "facilities")}; ${megawatts(sum("forced_mw"))} forced` : "none is logged"),
    figure("Refund pool", dollars(now.refund_pool), now.refund_pool == null ? "no price for this Capacity Year" : "in this interval"),
    figure("Readings", now.status, isShort ? `missing ${whose(now)}` : now.warm ? "all are in" : "the windows may lack history", isShort && "warn"),
  );
}

function provisionalTable(rows, whose) {
  const columns = [["Interval", (row) => link(when(row.interval), { at: row.interval.slice(0, 16) })], ["No reading from", whose]];
  return [table("Provisional intervals", columns, rows.slice(-5).reverse()), rows.length > 5 && quiet(`The latest 5 of ${number(rows.length)}.`)];
}
