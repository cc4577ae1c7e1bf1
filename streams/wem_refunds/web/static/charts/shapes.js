// A series as shapes. It is {name, tone, times, values}, and optionally:
//   shape: "line", "step", "bars" or "marks";  dashed, filled;  lows and highs, for a band;  every, the time between values.

import { svg } from "../dom.js";
import { INTERVAL } from "../time.js";

export const classesOf = ({ tone, shape = "line", dashed }) => `${tone} ${shape}${dashed ? " dashed" : ""}`;

// A line breaks wherever a value is absent: missing is not zero, nor a straight line.
function unbrokenRuns({ times, values, every = INTERVAL }, [start, end]) {
  const runs = [];
  times.forEach((time, index) => {
    if (values[index] == null || time < start - every || time > end + every) return;
    const follows = runs.at(-1)?.at(-1) === index - 1 && time - times[index - 1] <= every;
    follows ? runs.at(-1).push(index) : runs.push([index]);
  });
  return runs;
}

export function shapesOf(series, range, x, y) {
  const { times, values, lows, highs, shape = "line", every = INTERVAL } = series, runs = unbrokenRuns(series, range);
  const points = (run, own) => run.flatMap((n) => (shape === "step" ? [times[n], times[n] + every] : [times[n]]).map((time) => [x(time), y(own[n])]));
  const path = (kind, pieces) => svg("path", { class: kind, d: pieces.join("") });
  const group = (...shapes) => svg("g", { class: `series ${classesOf(series)}` }, shapes);
  if (shape === "marks") return group(path("solid", runs.flat().map((n) => `M${x(times[n])},${y(values[n]) - 5}l5,5l-5,5l-5,-5z`)));
  if (shape === "bars") {
    const width = Math.min(40, 0.7 * (x(range[0] + every) - x(range[0])));
    return group(path("solid", runs.flat().map((n) => `M${x(times[n]) - width / 2},${y(0)}V${y(values[n])}h${width}V${y(0)}z`)));
  }
  const lines = runs.map((run) => points(run, values));
  return group(
    lows && path("area", runs.map((run) => `M${[...points(run, highs), ...points(run, lows).reverse()].join("L")}z`)),
    series.filled && path("area", lines.map((own) => `M${own[0][0]},${y(0)}L${own.join("L")}V${y(0)}z`)),
    path("stroke", lines.map((own) => `M${own.join("L")}`)),
    lines.filter((own) => own.at(-1)[0] - own[0][0] < 2).map(([[cx, cy]]) => svg("circle", { class: "solid point", cx, cy, r: 2.5 })),
  );
}
