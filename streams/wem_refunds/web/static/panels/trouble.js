// What is coming and what is wrong, gathered once for every panel that shows it.

import { Refusal, about, rowsOf } from "../api.js";
import { total } from "../format.js";
import { HOUR, endOf, timeOf } from "../time.js";

const LEAST_HOURS = 48;

export async function troubleIn(market) {
  try {
    const [alerts, { rows: warnings }] = await Promise.all([rowsOf(market, "alerts"), about(market, "warnings")]);
    const of = (kind) => alerts.filter((row) => row.kind === kind).sort((a, b) => timeOf(a.start) - timeOf(b.start));
    return { spikes: of("factor"), lapses: of("eligibility"), caps: of("cap"), warnings };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return { spikes: [], lapses: [], caps: [], warnings: [], refusal: error.message };
  }
}

// The alerts, and an outlook that reaches to the end of the next spike. With a participant, only what is its own.
export async function aheadIn(market, participant) {
  const [trouble, { interval }] = await Promise.all([troubleIn(market), about(market, "holders")]);
  if (trouble.refusal) throw new Refusal(trouble.refusal);
  const hours = Math.max(LEAST_HOURS, trouble.spikes.length && Math.ceil((endOf(trouble.spikes[0].end) - timeOf(interval)) / HOUR));
  const { intervals, holders, notes } = await about(market, "outlook", { hours });
  const own = (rows) => rows.filter((row) => !participant || row.participant === participant);
  return { ...trouble, lapses: own(trouble.lapses), caps: own(trouble.caps), intervals, holders: own(holders), notes };
}

// The refunds from outages already logged, and the dearest trip, over some of the outlook's intervals.
export function costsOver({ intervals, holders }, first, last) {
  const places = [...intervals.keys()].filter((n) => timeOf(first) <= timeOf(intervals[n].interval) && timeOf(intervals[n].interval) <= timeOf(last));
  const costs = holders.map(({ facility, by_interval: own }) => {
    const held = places.filter((n) => own.refund_factor[n] != null);
    const isOut = held.some((n) => own.outage_mw[n] > 0);
    return { facility, isOut, refund: total(held.map((n) => own.refund[n])), trip: total(held.map((n) => own.trip_refund?.[n])) };
  });
  return {
    refunds: total(costs.map((own) => own.refund)),
    inService: costs.filter((own) => !own.isOut).sort((a, b) => b.trip - a.trip),
    payers: costs.filter((own) => own.refund > 0).sort((a, b) => b.refund - a.refund),
    dearestTrip: costs.filter((own) => own.trip > 0).sort((a, b) => b.trip - a.trip)[0],
  };
}
