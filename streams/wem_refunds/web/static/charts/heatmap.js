// Facilities down, time across. A cell's shade is the factor paid, and a bar in it is the share of credits on outage.

import { el, svg } from "../dom.js";
import { factor, megawatts, number, total, wholeDollars } from "../format.js";
import { explaining, facilityLink, go } from "../route.js";
import { INTERVAL, endOf, period, stampOf, timeOf } from "../time.js";
import { scale, timeAxis } from "./axes.js";
import { frame, legend } from "./frame.js";

const ROW = 24, HEAD = 22, MOVES = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };
// It outlives a redraw.
let cursor = null;
addEventListener("hashchange", () => (cursor = null));

// Equal neighbours as one: [value, first, one past the last].
function runsOf(values) {
  const runs = [];
  values.forEach((value, n) => (runs.at(-1)?.[0] === value ? (runs.at(-1)[2] = n + 1) : runs.push([value, n, n + 1])));
  return runs.filter(([value]) => value != null);
}

export function heatMap(label, { interval, starts, intervals_per_column: size, alert_factor: spike, max_factor: most }, rows) {
  const times = starts.map(timeOf), step = size * INTERVAL, range = [times[0], times.at(-1) + step], height = HEAD + ROW * rows.length;
  const edges = [...new Set([0.5, 1, 2, spike, most])].filter((edge) => edge <= most).sort((a, b) => a - b);
  const shadeOf = (value) => (value >= most ? 5 : value >= spike ? 4 : [0.5, 1, 2].filter((edge) => value >= edge).length);
  const outline = svg("rect", { class: "outline", height: ROW - 1 });
  let x;

  function rowShapes(row, place) {
    const top = HEAD + place * ROW, floor = top + ROW - 2, across = (first, stop) => ({ x: x(times[first]), width: x(times[stop - 1] + step) - x(times[first]) });
    // Even the smallest outage can be seen.
    const tall = (mw) => (mw ? Math.max(3, Math.round((ROW - 10) * Math.min(1, mw / row.credits_mw))) : null);
    const bars = (kind, values) => runsOf(values.map(tall)).map(([own, ...run]) => svg("rect", { class: kind, ...across(...run), y: floor - own, height: own }));
    return [
      runsOf(row.refund_factor.map((value) => (value == null ? null : shadeOf(value))))
        .map(([shade, ...run]) => svg("rect", { class: `shade-${shade}`, ...across(...run), y: top, height: ROW - 2 })),
      bars("planned", row.outage_mw.map((mw, n) => mw > row.forced_mw[n] && mw)),
      bars("forced", row.forced_mw),
    ];
  }

  function paint(width) {
    x = scale(range, [0, width]);
    const now = x(endOf(interval));
    return [
      svg("pattern", { id: "hatch", width: 5, height: 5, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" }, svg("rect", { class: "hatch", width: 2, height: 5 })),
      timeAxis(range, x, { top: HEAD - 5, bottom: HEAD, labelAt: 12 }),
      svg("g", { "shape-rendering": "crispEdges" }, rows.map(rowShapes)),
      svg("line", { class: "now", x1: now, x2: now, y1: HEAD - 6, y2: height }),
      outline,
    ];
  }

  function point(at) {
    cursor = at;
    const place = rows.findIndex((own) => own.facility === at?.facility), n = times.indexOf(at?.time), row = rows[place];
    outline.setAttribute("width", 0);
    if (!row || n < 0) return hideReadOut();
    const left = x(times[n]), top = HEAD + place * ROW, peak = size > 1 ? ", at most" : "";
    for (const [name, value] of Object.entries({ x: left, y: top - 0.5, width: x(times[n] + step) - left })) outline.setAttribute(name, value);
    const lines = row.refund_factor[n] == null ? [["No results or forecast", ""]] : [
      [`Factor paid${peak}`, factor(row.refund_factor[n])],
      [`On outage${peak}`, `${number(row.outage_mw[n])} of ${megawatts(row.credits_mw)}`],
      [`Forced${peak}`, megawatts(row.forced_mw[n])],
      [times[n] > timeOf(interval) ? "Refunds forecast" : "Refunds", wholeDollars(row.refund[n])],
    ];
    readOut(left, Math.max(0, Math.min(top + ROW, height - 110)), `${row.facility}, ${period(times[n], times[n] + step)}`, lines.map((line) => [null, ...line]));
  }

  const within = (list, n) => list[Math.max(0, Math.min(list.length - 1, Math.floor(n)))];
  const cell = (place, n) => ({ facility: within(rows, place).facility, time: within(times, n) });
  // A column of several intervals opens out into its day.
  const closer = ({ facility, time }) => (size > 1 ? { at: stampOf(time + step - INTERVAL), days: "1" } : explaining(facility, stampOf(time)));
  const pick = () => cursor && cursor.time <= timeOf(interval) && go(closer(cursor));
  const { holder, readOut, hideReadOut, pointOf } = frame(label, height, paint, () => point(cursor));
  const under = (event) => cell((pointOf(event)[1] - HEAD) / ROW, (x.valueAt(pointOf(event)[0]) - range[0]) / step);
  for (const name of ["pointermove", "pointerdown"]) holder.addEventListener(name, (event) => point(under(event)));
  holder.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && point(null));
  holder.addEventListener("pointerup", (event) => event.pointerType === "mouse" && event.button === 0 && pick());
  holder.addEventListener("keydown", (event) => {
    const [place, n] = [rows.findIndex((own) => own.facility === cursor?.facility), times.indexOf(cursor?.time)], move = MOVES[event.key];
    if (move) point(place < 0 || n < 0 ? cell(0, (timeOf(interval) - range[0]) / step) : cell(place + move[0], n + move[1]));
    else if (event.key === "Enter") pick();
    else if (event.key === "Escape") point(null);
    else return;
    event.preventDefault();
  });

  const side = (kind, heading, cellOf) => el("div", { class: kind }, el("div", { class: "quiet" }, heading), rows.map((row) => el("div", null, cellOf(row))));
  const shades = [[`cell shade-0`, `Factor under ${edges[0]}`], ...edges.map((edge) => [`cell shade-${shadeOf(edge)}`, edge === most ? `${edge}` : `${edge}+`])];
  return [
    legend([...shades, ["cell forced", "Forced outage"], ["cell planned", "Other outage"]]),
    el("div", { class: "heat", style: `--row: ${ROW}px; --head: ${HEAD}px` },
      side("names", "Facility", (row) => facilityLink(row.facility)), holder, side("sums", "Refunds", (row) => wholeDollars(refundsOf(row)))),
  ];
}

export const refundsOf = (row) => total(row.refund.filter((_, n) => row.refund_factor[n] != null));
