import { about, get } from "../api.js";
import { el, quiet, section, table } from "../dom.js";
import { counted, dollars, number } from "../format.js";
import { explaining, link } from "../route.js";
import { dayFirst, monthName, origin } from "../time.js";

export async function restatementsView({ market, viewer }) {
  const { rows } = await about(market, "restatements");
  const entry = (row) => el("div", { class: "entry" },
    el("b", null, `Version ${row.version}`), el("span", { class: "quiet" }, ` ${origin(row.origin)}`),
    !viewer && el("ul", null,
      row.causes.map((cause) => el("li", null, dayFirst(cause))),
      row.cause_count > row.causes.length && el("li", null, `and ${row.cause_count >= 1000 ? "at least " : ""}${number(row.cause_count - row.causes.length)} more`)),
    row.net_changes.length === 0 ? quiet("No statement's net changed.") : el("details", { open: row === rows[0] },
      el("summary", { "data-key": row.version }, `Net changed in ${counted(row.net_changes.length, "statement")}, counting any new intervals of the same batch`),
      table(`Changes at version ${row.version}`, [
        ["Participant", (change) => link(change.participant, explaining(change.participant, change.month))],
        ["Month", (change) => monthName(change.month)],
        ["Change in net", (change) => dollars(change.change), true],
      ], row.net_changes)));
  const none = quiet(viewer ? `No restatement has moved ${viewer}'s net.` : "Nothing has been restated. A correction to an interval that was already published will be listed here.");
  return [el("h1", null, "Restatements"), section(null, rows.length ? [quiet(viewer ? `Those that moved ${viewer}'s net, newest first. A statement's history has the causes.` : "Newest first, each with the facts that caused it."), rows.map(entry)] : none)];
}

export async function rejectedView() {
  const { rows } = await get("api/rejected");
  const entry = (row) => el("div", { class: "entry" }, el("b", null, row.reason), el("div", { class: "quiet" }, row.source), row.input && el("pre", null, row.input));
  const intro = quiet("Newest first, for all markets. To mend them, run: wem-refunds rejected --out mend.csv");
  return [el("h1", null, "Rejected input"), section(null, rows.length ? [intro, rows.map(entry)] : quiet("No input has been rejected."))];
}
