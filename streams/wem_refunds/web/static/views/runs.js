// What was billed, and what is not yet.

import { Refusal, about, pathOf } from "../api.js";
import { el, quiet, section, table } from "../dom.js";
import { choice, monthOptions, optionsOf } from "../fields.js";
import { dollars, owing } from "../format.js";
import { explaining, go, link } from "../route.js";
import { dayFirst, monthName, origin } from "../time.js";

const FORMATS = [["pdf", "PDF"], ["xlsx", "Workbook"], ["html", "HTML"]];
const ALSO_ADJUSTED = [["capacity_payment_adjustment", "Capacity payment"], ["settlement_amount_adjustment", "Settlement amount"]];
const distinct = (values) => [...new Set(values)];
const lastBilled = (row) => Number(row.net) - Number(row.adjustment);

export async function runsView({ market, month, participant, viewer }) {
  const { rows: all } = await about(market, "runs");
  if (!all.length) return [el("h1", null, "Runs"), section(null, quiet("No month has been closed, so nothing has been billed."))];
  const months = distinct(all.map((row) => row.month)), chosen = months.includes(month) ? month : months.at(-1);
  const rows = all.filter((row) => row.month === chosen && (!participant || row.participant === participant));
  const numbers = distinct(rows.map((row) => row.run)).reverse();
  return [
    el("div", { class: "bar" },
      el("h1", null, "Runs"),
      choice("Month", monthOptions(months), chosen, (value) => go({ month: value })),
      !viewer && choice("Participant", [["", "All"], ...optionsOf(all.map((row) => row.participant))], participant ?? "", (value) => go({ participant: value })),
      el("a", { href: pathOf(market, "runs.csv", { participant, from: chosen, to: chosen }), download: true }, "Download CSV")),
    ...(await Promise.all(numbers.map((number) => runSection(market, rows.filter((row) => row.run === number))))),
    !rows.length && section(null, quiet("No run matches.")),
  ];
}

async function runSection(market, rows) {
  const [{ month, run, issued_at, issued_by, version, rules, note, forced }] = rows;
  return section(`${monthName(month)}, run ${run}: ${run > 1 ? "an adjustment" : "the first invoice"}`,
    quiet(`Issued ${origin(issued_at)} by ${issued_by}, from version ${version}, under the rules ${rules}. Amounts exclude GST.`),
    note && el("p", null, `Note: ${note}`),
    forced && el("p", { class: "warn" }, `Forced, though ${forced}.`),
    table(`Run ${run} of ${monthName(month)}`, [...amountColumns(rows, true), ["Statement", (row) => documents(market, row)]], rows),
    run > 1 && (await corrections(market, month, run)));
}

export async function unbilledView({ market, why }) {
  const { rows, unknown } = await about(market, "unbilled");
  const monthSection = async (month) => {
    const own = rows.filter((row) => row.month === month);
    return section(`${monthName(month)}, if it were closed again now as run ${own[0].run}`,
      own[0].status !== "complete" && el("p", { class: "warn" }, "The month is provisional."),
      table(`Unbilled for ${monthName(month)}`, amountColumns(own, false), own),
      // Finding them recalculates the month's last run, so they wait to be asked for.
      month === why ? await corrections(market, month) : el("p", { class: "after" }, link("Show the corrections", { why: month }, `Show the corrections for ${monthName(month)}`)));
  };
  return [
    el("h1", null, "Unbilled"),
    unknownMonths(unknown),
    ...(await Promise.all(distinct(rows.map((row) => row.month)).reverse().map(monthSection))),
    !rows.length && !unknown.length && section(null, quiet("Nothing is unbilled: no closed month has moved since its last run.")),
  ];
}

export const unknownMonths = (unknown) =>
  unknown.length > 0 && el("section", { class: "warn" }, unknown.map(({ reason }) => el("p", null, `${reason}, so what is unbilled for it is not known.`)));

export const explainedAmount = (row, issued) =>
  link(owing(row.adjustment), explaining(row.participant, row.month, issued && row.run), `Explain ${row.participant} for ${monthName(row.month)}${issued ? `, run ${row.run}` : ""}`);

export function documents(market, { participant, month, run }) {
  const one = ([format, name]) => el("a", {
    href: pathOf(market, `statement.${format}`, { participant, month, run }), download: true, "aria-label": `${name} of ${participant}'s run ${run} of ${monthName(month)}`,
  }, name);
  return el("span", { class: "links" }, FORMATS.map(one));
}

function amountColumns(rows, issued) {
  const adjusts = rows[0].run > 1;
  const also = ALSO_ADJUSTED.filter(([column]) => rows.some((row) => Number(row[column])));
  return [
    ["Participant", (row) => row.participant],
    [adjusts ? "Adjustment" : "Net", (row) => explainedAmount(row, issued), true],
    ...(adjusts ? [["Net last billed", (row) => dollars(lastBilled(row)), true], [issued ? "Net in this run" : "Net now", (row) => dollars(row.net), true]] : []),
    ...also.map(([column, heading]) => [adjusts ? `${heading} change` : heading, (row) => dollars(row[column]), true]),
  ];
}

async function corrections(market, month, run) {
  try {
    const { causes } = await about(market, "corrections", { month, run });
    if (!causes.length) return el("p", { class: "quiet after" }, "No correction was found.");
    return el("details", { class: "entry", open: causes.length <= 10 },
      el("summary", { "data-key": `${month} ${run}` }, "The corrections behind it"), el("ul", null, causes.map((cause) => el("li", null, dayFirst(cause)))));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return el("p", { class: "quiet after" }, `The corrections cannot be shown: ${error.message}.`);
  }
}
