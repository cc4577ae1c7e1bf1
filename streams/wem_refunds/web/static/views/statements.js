import { about, pathOf, rowsOf } from "../api.js";
import { badge, bar, el, figure, figures, quiet, section, table } from "../dom.js";
import { choice, monthOptions, optionsOf } from "../fields.js";
import { counted, dollars } from "../format.js";
import { explaining, go, link } from "../route.js";
import { monthName } from "../time.js";

export async function statementsView({ market, month, participant, viewer }) {
  const [months, all, ranges] = await Promise.all([rowsOf(market, "months"), rowsOf(market, "statements"), about(market, "refund-ranges")]);
  if (!months.length) return [bar("Statements"), section("No statements", quiet("A month has statements once it has a reading and the market has a price for its Capacity Year."))];
  const chosen = month ?? (participant ? "all" : months.at(-1).month), total = months.find((row) => row.month === chosen);
  const rows = all.filter((row) => [row.month, "all"].includes(chosen) && (!participant || row.participant === participant));
  const filters = { participant, ...(total && { from: chosen, to: chosen }) };
  const download = (name, text) => el("a", { href: pathOf(market, name, filters), download: true }, text);
  const money = (heading, column) => [heading, (row) => dollars(row[column]), true];
  const highest = (row) => ranges.rows.find((own) => own.month === row.month && own.participant === row.participant)?.highest;
  const settled = rows.some((row) => row.settlement_amount != null);
  return [
    el("div", { class: "bar" },
      el("h1", null, "Statements"),
      choice("Month", [["all", "All"], ...monthOptions(months.map((row) => row.month))], chosen, (value) => go({ month: value })),
      !viewer && choice("Participant", [["", "All"], ...optionsOf(all.map((row) => row.participant))], participant ?? "", (value) => go({ participant: value })),
      download("statements.csv", "Download CSV"),
      download("statements.xlsx", "Download workbook")),
    total && figures(
      figure("The market's refunds", dollars(total.refunds), `and ${dollars(total.cap_relief)} of cap relief`),
      figure("The market's rebates", dollars(total.rebates), `and ${dollars(total.unallocated)} unallocated`),
      figure("Status", total.status, `${counted(total.intervals, "interval")} with results${total.warm ? "" : "; windows or caps may lack history"}`, total.status !== "complete" && "warn"),
    ),
    section(null, rows.length === 0 ? quiet("No statement matches.") : table("Statements", [
      ["Participant", (row) => row.participant],
      ["Month", (row) => monthName(row.month)],
      ["Net", (row) => link(dollars(row.net), explaining(row.participant, row.month), `Explain ${row.participant} for ${monthName(row.month)}`), true],
      money("Rebate", "rebate"),
      money("Generation refund", "generation_refund"),
      money("DSP refund", "dsp_refund"),
      ...(rows.some(highest) ? [["Refunds could be as high as", (row) => (highest(row) ? badge("warn", dollars(highest(row))) : "–"), true]] : []),
      money("Cap relief", "cap_relief"),
      money("Capacity payment", "capacity_payment"),
      ...(settled ? [money("Settlement amount", "settlement_amount")] : []),
      ["Status", (row) => row.status],
    ], rows)),
  ];
}
