import { about } from "../api.js";
import { heatMap, refundsOf } from "../charts/heatmap.js";
import { bar, el, quiet, section } from "../dom.js";
import { choice, optionsOf, spanChoice, spanOf, timeChoice } from "../fields.js";
import { go, link } from "../route.js";
import { INTERVAL, duration, when } from "../time.js";

const MOST_IN_PANEL = 6;
const isOut = (row) => row.outage_mw.some(Boolean);
const worstFirst = (rows) => rows.toSorted((a, b) => refundsOf(b) - refundsOf(a) || isOut(b) - isOut(a));

export async function heatMapView({ market, at, participant, viewer, ...asked }) {
  const days = spanOf(asked.days, "3");
  const [map, { holders }] = await Promise.all([about(market, "heat-map", { at, days, participant }), about(market, "holders", { at })]);
  const participants = [["", "All"], ...optionsOf([...holders.map((row) => row.participant), ...(participant ? [participant] : [])])];
  const column = `A column is ${duration(map.intervals_per_column * INTERVAL)}${map.intervals_per_column > 1 ? ", at its worst" : ""}`;
  return [
    bar(`Heat map at ${when(map.interval)}`, el("div", { class: "controls" },
      !viewer && choice("Participant", participants, participant ?? "", (value) => go({ participant: value })), spanChoice(days), timeChoice(map.interval))),
    section("Outages and the factor paid", !map.rows.length ? quiet("No facility held Capacity Credits in these days.") : [
      heatMap("Outages and factors by facility", map, worstFirst(map.rows)),
      el("p", { class: "quiet after" }, `${column}, and a full bar is all of a facility's credits. Right of the line is forecast. Refunds include it, and are before the annual caps.`),
    ]),
  ];
}

// The facilities whose outages or refunds matter most, if any do.
export async function outagesPanel(market, { at, days, participant }) {
  const map = await about(market, "heat-map", { at, days, participant });
  const rows = worstFirst(map.rows).filter((row) => isOut(row) || refundsOf(row) > 0);
  const more = link(map.rows.length > 1 ? `All ${map.rows.length} facilities` : "The heat map", { view: "heatmap", participant, days });
  return rows.length > 0 && section(["Where the refunds are ", more], heatMap("The dearest outages", map, rows.slice(0, MOST_IN_PANEL)));
}
