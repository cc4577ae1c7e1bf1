// Scales and their ticks.

import { svg } from "../dom.js";
import { DAY, HOUR, clock, dayAndMonth, weekday } from "../time.js";

export function scale([low, high], [start, end]) {
  const place = (value) => Math.round((start + ((value - low) / (high - low)) * (end - start)) * 10) / 10;
  return Object.assign(place, { valueAt: (pixel) => low + ((pixel - start) / (end - start)) * (high - low) });
}

// Round numbers, from one at or below `low` to one at or above `high`.
export function roundTicks(low, high, count) {
  const rough = (high - low || 1) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 2.5, 5, 10].find((size) => size * power >= rough) * power;
  const first = Math.floor(low / step), last = Math.max(first + 1, Math.ceil(high / step));
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

const STEPS = [...[0.5, 1, 2, 3, 6, 12].map((hours) => hours * HOUR), ...[1, 2, 4, 7, 14, 28, 56, 112, 364].map((days) => days * DAY)];
const LABEL_WIDTH = 54, WIDTH_WITH_WEEKDAY = 76;

// A rule from `top` to `bottom` for each tick, with its label at `labelAt`.
export function timeAxis([start, end], x, { top, bottom, labelAt }) {
  const [left, right] = [x(start), x(end)];
  const widthOf = (size) => ((right - left) * size) / (end - start);
  const step = STEPS.find((size) => widthOf(size) >= LABEL_WIDTH) ?? STEPS.at(-1), ticks = [];
  const dayName = step <= DAY && widthOf(step) >= WIDTH_WITH_WEEKDAY ? weekday : dayAndMonth;
  for (let time = Math.ceil(start / step) * step; time <= end; time += step) ticks.push(time);
  return ticks.map((time) => {
    const isDay = time % DAY === 0, text = (isDay ? dayName : clock)(time);
    const half = text.length * 3.3, middle = Math.max(half, Math.min(x(time), right - half));
    return [
      svg("line", { class: "rule", x1: x(time), x2: x(time), y1: top, y2: bottom }),
      Math.abs(middle - x(time)) < 10 && svg("text", { class: isDay ? "day" : null, x: middle, y: labelAt, "text-anchor": "middle" }, text),
    ];
  });
}
