// Series against time. See shapes.js for what a series is.

import { el, present, quiet, svg } from "../dom.js";
import { INTERVAL, soon, stampOf } from "../time.js";
import { roundTicks, scale, timeAxis } from "./axes.js";
import { frame, key, legend } from "./frame.js";
import { follow, groupNamed, zoomTo } from "./pointing.js";
import { classesOf, shapesOf } from "./shapes.js";

const LEFT = 50, RIGHT = 8, TOP = 16, BOTTOM = 22;
let count = 0;

// `bands` are {from, to, tone, label} up the axis, and `now` is {time, label, ahead}. `onPick` is given a stamp.
// With nothing to draw, it says `otherwise`.
export function timeChart(label, given, options) {
  const { format, tick = format, height = 200, reach = 0, bands = [], now, onPick, title = soon, otherwise = "There is nothing to draw." } = options;
  const all = present(given).filter(({ values }) => values.some((value) => value != null));
  if (!all.length) return quiet(otherwise);
  const times = [...new Set(all.flatMap((own) => own.times.filter((_, n) => own.values[n] != null)))].sort((a, b) => a - b);
  const whole = options.range ?? [times[0] - INTERVAL, times.at(-1) + INTERVAL];
  const group = groupNamed(options.group ?? label), clip = `plot-${++count}`, cursor = svg("g"), bottom = height - BOTTOM;
  const reset = el("button", { type: "button", hidden: true, onclick: () => zoomTo(group, null) }, "Zoom out");
  let x, y, range = whole;
  const inView = (time) => range[0] <= time && time <= range[1];

  function paint(width) {
    range = group.zoom ?? whole;
    reset.hidden = !group.zoom;
    const values = all.flatMap((own) => [own.values, own.lows ?? [], own.highs ?? []].flatMap((list) => list.filter((_, n) => inView(own.times[n]))));
    const ticks = roundTicks(values.reduce((a, b) => Math.min(a, b), 0), values.reduce((a, b) => Math.max(a, b), reach), (bottom - TOP) / 36);
    const right = width - RIGHT, across = { x: LEFT, width: right - LEFT };
    [x, y] = [scale(range, [LEFT, right]), scale([ticks[0], ticks.at(-1)], [bottom, TOP])];
    const topOf = (band) => y(Math.min(band.to, ticks.at(-1)));
    return [
      svg("clipPath", { id: clip }, svg("rect", { ...across, y: 0, height })),
      now?.ahead && inView(now.time) && svg("rect", { class: "ahead", x: x(now.time), width: right - x(now.time), y: TOP, height: bottom - TOP }),
      bands.map((band) => [
        svg("rect", { class: `band ${band.tone}`, ...across, y: topOf(band), height: Math.max(0, y(band.from) - topOf(band)) }),
        svg("line", { class: `edge ${band.tone}`, x1: LEFT, x2: right, y1: y(band.edge), y2: y(band.edge) }),
      ]),
      ticks.map((value) => [
        svg("line", { class: value ? "rule" : "base", x1: LEFT, x2: right, y1: y(value), y2: y(value) }),
        svg("text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, tick(value)),
      ]),
      timeAxis(range, x, { top: TOP, bottom, labelAt: height - 5 }),
      bands.map((band) => bandLabel(band, all, x, y, right)),
      svg("g", { "clip-path": `url(#${clip})` }, all.map((own) => shapesOf(own, range, x, y))),
      now && inView(now.time) && [
        svg("line", { class: "now", x1: x(now.time), x2: x(now.time), y1: TOP - 3, y2: bottom }),
        svg("text", { class: "day", x: x(now.time), y: TOP - 6, "text-anchor": x(now.time) > right - 45 ? "end" : "middle" }, now.label),
      ],
      cursor,
    ];
  }

  function showCursor() {
    const time = group.cursor?.time;
    cursor.replaceChildren();
    hideReadOut();
    if (!x || time == null || !inView(time)) return;
    const found = all.map((own) => [own, own.times.indexOf(time)]).filter(([own, n]) => own.values[n] != null);
    const [from, to] = [x(group.dragFrom?.time ?? time), x(time)].sort((a, b) => a - b);
    cursor.append(
      svg("rect", { class: "cursor", x: from, width: Math.max(0.5, to - from), y: TOP, height: bottom - TOP }),
      ...found.map(([own, n]) => svg("g", { class: `series ${own.tone}` }, svg("circle", { class: "solid", cx: x(time), cy: y(own.values[n]), r: 3.5 }))),
    );
    if (found.length) readOut(x(time), TOP, title(time), found.map(([own, n]) => [key(classesOf(own)), own.name, own.describe?.(n) ?? format(own.values[n])]));
  }

  const { holder, repaint, readOut, hideReadOut, pointOf } = frame(label, height, paint, showCursor);
  const chart = { holder, repaint, showCursor, timeAt: (event) => x.valueAt(pointOf(event)[0]), stops: () => times.filter(inView) };
  follow(group, label, chart, onPick && ((time) => onPick(stampOf(time))));
  return [legend(given.length > 1 ? all.map((own) => [classesOf(own), own.name]) : [], reset), holder];
}

// It goes in the first place where the series keep out of its band, or enter it least.
function bandLabel({ label, tone, edge, to }, all, x, y, right) {
  const isBelow = edge === to, width = 6.5 * label.length;
  const entered = all.flatMap(({ times, values }) => times.filter((_, n) => values[n] != null && values[n] < edge === isBelow)).map(x);
  const places = Array.from({ length: Math.max(1, (right - LEFT - width) / 8) }, (_, n) => LEFT + 6 + 8 * n);
  const clashes = places.map((left) => entered.filter((own) => left - 6 < own && own < left + width).length);
  return svg("text", { class: `note ${tone}`, x: places[clashes.indexOf(Math.min(...clashes))], y: y(edge) + (isBelow ? 13 : -5) }, label);
}
