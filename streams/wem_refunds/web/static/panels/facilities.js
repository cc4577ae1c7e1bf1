// Every holder in one interval, with trouble first.

import { badge, el, quiet, section } from "../dom.js";
import { dollars, kindName, number, total, wholeDollars } from "../format.js";
import { explaining, facilityLink, link, participantLink } from "../route.js";
import { sortableTable } from "../sortable.js";
import { dayAndMonth, endOf, soon, when } from "../time.js";

// `ahead` is absent when the interval is not the latest.
export function facilitiesPanel(title, holders, ahead, otherwise) {
  if (!holders.length) return section(title, quiet(otherwise));
  const rows = holders.map((row) => withTrouble(row, ahead)).sort((a, b) => b.weight - a.weight || b.paid - a.paid || (b.outlook?.trip_refund ?? 0) - (a.outlook?.trip_refund ?? 0));
  const amount = (name, heading, value, format) => ({ name, heading, value, cell: (row) => (value(row) === 0 ? el("span", { class: "quiet" }, format(0)) : format(value(row))), isNumber: true });
  const tenths = (value) => number(value, 1), hasOutlook = ahead?.intervals.length > 0;
  const columns = [
    { name: "facility", heading: "Facility", value: (row) => row.facility, cell: (row) => facilityLink(row.facility) },
    { name: "state", heading: "State", value: (row) => -row.weight, cell: (row) => el("span", { class: "badges" }, row.troubles.map(([, tone, text]) => badge(tone, text))) },
    { ...amount("factor", "Factor paid", (row) => row.refund_factor), cell: (row) => link(number(row.refund_factor, 3), explaining(row.facility, row.interval), `Explain ${row.facility}`) },
    amount("outage", "Out (MW)", (row) => row.outage_mw, tenths),
    amount("available", "Available (MW)", (row) => row.available_mw, tenths),
    amount("credits", "Credits (MW)", (row) => row.credits_mw, tenths),
    amount("refund", "Refund", (row) => row.paid, dollars),
    amount("rebate", "Rebate", (row) => row.rebate, dollars),
    hasOutlook && amount("ahead", "Refunds ahead", (row) => row.outlook?.refund, wholeDollars),
    hasOutlook && amount("trip", "If it trips", (row) => row.outlook?.trip_refund, wholeDollars),
    { name: "lapses", heading: "Eligible until", value: (row) => row.lapses, cell: (row) => (row.eligible ? when(row.lapses) : el("span", { class: "quiet" }, "not eligible")) },
    { name: "participant", heading: "Participant", value: (row) => row.participant, cell: (row) => participantLink(row.participant) },
    { name: "kind", heading: "Kind", value: (row) => kindName(row.kind) },
  ].filter(Boolean);
  const filters = [
    ["trouble", "In trouble", (row) => row.troubles.some(([, tone]) => tone !== "plain")],
    ["out", "On outage", (row) => row.outage_mw > 0],
    ["lapsing", "Lapsing", (row) => row.isLapsing],
    ["ineligible", "Not eligible", (row) => !row.eligible],
  ];
  const textOf = (row) => [row.facility, row.participant, kindName(row.kind), ...row.troubles.map(([, , text]) => text)].join(" ");
  const panel = section(title, sortableTable("Facilities", columns, rows, { textOf, filters }),
    el("p", { class: "quiet after" }, `Refund and rebate are for this interval${hasOutlook ? `; refunds ahead and a trip run to ${soon(endOf(ahead.intervals.at(-1).interval))}` : ""}. All are before the annual caps.`));
  return Object.assign(panel, { id: "facilities" });
}

function withTrouble(row, ahead) {
  const lapse = ahead?.lapses.find((own) => own.subject === row.facility), paid = total([row.refund, row.dsp_refund]);
  const outlook = ahead?.holders.find((own) => own.facility === row.facility && own.participant === row.participant);
  const troubles = [
    row.forced_mw > 0 && [32, "danger", "Forced outage"],
    !row.forced_mw && (paid > 0 || row.deficit_mw > 0) && [16, "danger", "Short"],
    lapse && [8, "warn", `Lapses ${dayAndMonth(lapse.start)}`],
    row.missing && [4, "warn", "No reading"],
    !row.outage_mw && outlook?.by_interval.outage_mw.some(Boolean) && [2, "warn", "Outage ahead"],
    row.outage_mw > row.forced_mw && [1, "plain", "Other outage"],
  ].filter(Boolean);
  return { ...row, paid, outlook, troubles, isLapsing: Boolean(lapse), weight: total(troubles.map(([weight]) => weight)) };
}
