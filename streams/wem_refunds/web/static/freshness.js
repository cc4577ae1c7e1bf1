// How old the results are, by the wall clock.

import { HOUR, duration, endOf, wallClock, when } from "./time.js";

// Readings for an interval come after it ends. By this long after, two more intervals are overdue.
const STALE_AFTER = HOUR;

// `now` is what "in 3 h" counts from: the wall clock if the feed keeps up with it, or else the end of the results.
export function freshness(feed, latest) {
  if (!latest) return { tone: "plain", label: "No results" };
  const end = endOf(latest), age = wallClock() - end, behind = { now: end, lagging: true };
  if (feed === "demo") return { now: end, tone: "plain", label: "Demo, on a fast clock" };
  if (age < -STALE_AFTER) {
    return { ...behind, tone: "warn", label: "Ahead of the clock", notice: `The latest results are for ${when(latest)}, which is ${duration(-age)} ahead of this device's clock.` };
  }
  if (feed === "files") {
    const notice = `Not live. These are files, read once. Their results end at ${when(end)}, ${duration(age)} ago.`;
    return { ...behind, tone: "warn", label: "Files, not live", notice: age > STALE_AFTER && notice };
  }
  if (age <= STALE_AFTER) return { now: wallClock(), tone: "good", label: `Live: ${duration(Math.max(0, age))} old` };
  const notice = `Stale data: the latest results are ${duration(age)} old. They end at ${when(end)}. Check the feed before you act on anything here.`;
  return { ...behind, tone: "danger", label: `Stale: ${duration(age)} old`, notice };
}

export function howSoon(time, { now, lagging }) {
  if (time <= now) return lagging ? "as the results end" : "now";
  return lagging ? `${duration(time - now)} after the results end` : `in ${duration(time - now)}`;
}
