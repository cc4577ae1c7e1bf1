// Charts keep their element between redraws, so that a zoom survives live updates.

import { el } from "./dom.js";
import { shifted, when } from "./format.js";

export const BLUE = "#0b62a4", ORANGE = "#d55e00", GREEN = "#00856a", GREY = "#566273";
const holders = new Map();
let waiting = [];

// plotly reads some markup in labels.
export const plainLabel = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// The line breaks wherever an interval has no row: missing is not zero, nor a straight line.
export function line(name, stamps, values, colour, style = {}) {
  const x = [], y = [];
  stamps.forEach((stamp, index) => {
    const expected = index && shifted(stamps[index - 1], 30);
    if (index && expected !== stamp.slice(0, 16)) x.push(when(expected)), y.push(null);
    x.push(when(stamp)), y.push(values[index]);
  });
  const alone = (index) => y[index] != null && y[index - 1] == null && y[index + 1] == null;
  const sizes = y.map((_, index) => (alone(index) ? 7 : 0));
  const marks = sizes.some(Boolean) ? { mode: "lines+markers", marker: { size: sizes, color: colour, opacity: 1 } } : { mode: "lines" };
  return { name, x, y, ...marks, ...style, line: { color: colour, width: 1.6, ...style.line } };
}

export function chart(label, traces, { unit, range, levels = [], marked, onInterval, right, height = 270 }) {
  if (!holders.has(label)) holders.set(label, el("div", { role: "img", "aria-label": label }));
  const holder = holders.get(label);
  const rule = (place) => ({ type: "line", line: { color: GREY, width: 1, dash: "dash" }, ...place });
  const axis = (text) => ({ title: { text, standoff: 10 }, rangemode: "tozero", automargin: true, fixedrange: true, tickformat: ",~f", hoverformat: ",.4~f" });
  const layout = {
    height,
    margin: { t: 8, r: 8, b: 8, l: 8 },
    font: { family: "system-ui, sans-serif", size: 12 },
    xaxis: { type: "date", range: range?.map(when), automargin: true, hoverformat: "%a %e %b %Y, %H:%M" },
    yaxis: axis(unit),
    ...(right && { yaxis2: { ...axis(right), overlaying: "y", side: "right", showgrid: false, range: [0, 1.05], tickmode: "auto" } }),
    legend: { orientation: "h", y: 1.02, yanchor: "bottom" },
    showlegend: true,
    hovermode: "x unified",
    shapes: [
      ...levels.map((y) => rule({ xref: "paper", x0: 0, x1: 1, y0: y, y1: y })),
      ...(marked ? [rule({ yref: "paper", y0: 0, y1: 1, x0: when(marked), x1: when(marked) })] : []),
    ],
    annotations: levels.map((y) => ({
      xref: "paper", x: 0, y, text: `${y.toLocaleString("en-AU")} ${unit}`, showarrow: false, xanchor: "left", xshift: 8, bgcolor: "#fff",
    })),
    uirevision: location.hash.replace(/&(explain|when|run)=[^&]*/g, ""),
  };
  holder.style.height = `${height}px`;
  waiting.push(async () => {
    await Plotly.react(holder, traces, layout, { responsive: true, displayModeBar: false });
    holder.removeAllListeners("plotly_click");
    holder.on("plotly_click", ({ points }) => onInterval?.(String(points[0].x).padEnd(16, " 00:00").slice(0, 16).replace(" ", "T")));
  });
  return holder;
}

// A chart can be sized only once it is on the page.
export async function drawCharts() {
  const draws = waiting;
  waiting = [];
  for (const draw of draws) await draw();
}
