// The cursor and the zoom of time charts. Those of one group share them, and both outlive a redraw.

import { INTERVAL } from "../time.js";

const LEAST_DRAG = 8, KEYS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -48, PageDown: 48, Home: -Infinity, End: Infinity };
const groups = new Map();
addEventListener("hashchange", ({ oldURL, newURL }) => {
  const subject = (address) => address.replace(/[#&](explain|when|run)=[^&]*/g, "");
  for (const group of groups.values()) Object.assign(group, { cursor: null }, subject(oldURL) !== subject(newURL) && { zoom: null });
});

export function groupNamed(name) {
  if (!groups.has(name)) groups.set(name, { charts: new Map(), cursor: null, zoom: null, dragFrom: null });
  return groups.get(name);
}

export function zoomTo(group, zoom) {
  group.zoom = zoom;
  for (const chart of group.charts.values()) chart.repaint();
}

// A chart is {holder, repaint, showCursor, timeAt(event), stops()}: `stops` are the times in view that have a value.
export function follow(group, label, chart, onPick) {
  group.charts.set(label, chart);
  const on = (name, listener) => chart.holder.addEventListener(name, listener);
  const point = (time) => {
    group.cursor = time == null ? null : { time, label };
    for (const own of group.charts.values()) own.showCursor();
  };
  const nearest = (event) => {
    const time = chart.timeAt(event);
    return chart.stops().reduce((best, own) => (best == null || Math.abs(own - time) < Math.abs(best - time) ? own : best), null);
  };
  on("pointermove", (event) => point(nearest(event)));
  on("pointerdown", (event) => {
    group.dragFrom = event.pointerType === "mouse" && event.button === 0 ? { time: nearest(event), pixel: event.clientX } : null;
    point(nearest(event));
  });
  // A finger has no hover, so its tap only reads the chart.
  on("pointerleave", (event) => event.pointerType === "mouse" && ((group.dragFrom = null), point(null)));
  on("pointerup", (event) => {
    const from = group.dragFrom, time = nearest(event);
    group.dragFrom = null;
    if (!from || time == null) return;
    if (Math.abs(event.clientX - from.pixel) < LEAST_DRAG) onPick?.(time);
    else if (time !== from.time) zoomTo(group, [Math.min(from.time, time), Math.max(from.time, time) + INTERVAL]);
  });
  on("keydown", (event) => {
    const stops = chart.stops(), place = stops.indexOf(group.cursor?.time);
    if (event.key in KEYS) point(stops[Math.max(0, Math.min(stops.length - 1, (place < 0 ? stops.length : place) + KEYS[event.key]))]);
    else if (event.key === "Enter" && place >= 0) onPick?.(stops[place]);
    else if (event.key === "Escape") point(null), zoomTo(group, null);
    else return;
    event.preventDefault();
  });
}
