import { about } from "../api.js";
import { el, figure, quiet, section, table } from "../dom.js";
import { number } from "../format.js";
import { explaining, link } from "../route.js";
import { date, endOf, when } from "../time.js";

const MOST_ROWS = 12;

export const marks = (names = []) => names.map((name) => [el("span", { class: "mark" }, `[${name}]`), " "]);

export async function approximationBanner(market) {
  const { premises, key } = await about(market, "approximation");
  return premises.length > 0 && el("section", { class: "warn banner", "aria-label": "Approximation" },
    el("details", null,
      el("summary", null, "These results are an approximation: the rule text after 2015 was not available."),
      el("ul", null, premises.map(({ subject, mark, text }) => el("li", null, marks([mark]), `${subject}: ${text}.`))),
      quiet(key)));
}

export function obligationFigure({ obligation, row }) {
  if (!obligation) return null;
  const [source] = obligation.steps, window = source.name === "window" && `${source.value}: ${source.formula.split(",")[0]}`;
  const size = link(`${number(obligation.value, 1)} MW`, explaining(row.facility, row.interval), "Explain this obligation");
  return figure(row.kind === "storage" ? "Battery's obligation" : "Obligation", size, [marks(obligation.marks), window || "the operator's figure, at most its credits"]);
}

export function obligationSections({ row, spans, deficits, windows, obligations }) {
  const from = ["From", (own) => link(when(own.first), explaining(row.facility, own.first))];
  const run = [from, ["Until", (own) => when(endOf(own.last))], ["MW", (own) => number(own.mw, 0, 3), true]];
  return [
    latest("Outage spans", spans, [
      ["Id", (own) => own.id],
      ["Kind", (own) => own.kind],
      ["From", (own) => when(own.start)],
      ["Until", (own) => when(own.end)],
      ["Out (MW)", (own) => number(own.mw, 0, 3), true],
      ["Remaining (MW)", (own) => number(own.remaining_mw, 0, 3), true],
    ]),
    latest("Deficits that the operator determined", deficits, [["Cause", (own) => own.cause.replaceAll("_", " ")], ...run]),
    latest("Storage windows", windows, [
      ["First Trading Day", (own) => date(own.first_day)],
      ["Last", (own) => date(own.last_day)],
      ["Hours", (own) => own.hours],
      ["Source", (own) => [marks([own.mark]), own.source]],
    ]),
    latest("The operator's obligations", obligations, run),
  ];
}

function latest(title, rows, columns) {
  const more = rows.length > MOST_ROWS && quiet(`The latest ${MOST_ROWS} of ${number(rows.length)}.`);
  return rows.length > 0 && section(title, more, table(title, columns, rows.slice(-MOST_ROWS).reverse()));
}
