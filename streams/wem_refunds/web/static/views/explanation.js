import { about } from "../api.js";
import { el, quiet, replaceKeepingPlace } from "../dom.js";
import { dollars, number, yesNo } from "../format.js";
import { go } from "../route.js";
import { dayFirst, monthName, origin, when } from "../time.js";
import { marks } from "./obligations.js";

const OPEN_LEVELS = 3, MOST_CAUSES = 5, MOST_VERSIONS = 50;
const dialog = document.getElementById("explanation");
const tree = el("div"), history = el("div", { id: "history" });
let shown = { subject: null, row: null };
dialog.addEventListener("close", () => shown.subject && go({ explain: null, when: null, run: null }));

export async function showExplanation({ market, explain, when: moment, run }) {
  const subject = explain && moment ? `${market} ${explain} ${moment} ${run}` : null;
  if (subject !== shown.subject) {
    shown = { subject, row: null };
    if (!subject) return dialog.close();
    tree.replaceChildren(quiet("Calculating…"));
    history.replaceChildren();
    const title = el("h1", { id: "explanation-title" }, `${explain.replace(/^facility:/, "")}, ${moment.length > 7 ? when(moment) : monthName(moment)}${run ? `, run ${run}` : ""}`);
    dialog.replaceChildren(el("div", { class: "bar" }, title, el("button", { onclick: () => dialog.close() }, "Close")), tree, history);
    if (!dialog.open) dialog.showModal();
  }
  if (!subject) return;
  const asked = { code: explain, when: moment }, mine = shown;
  try {
    const { explanation, row } = await about(market, "explanation", { ...asked, run });
    if (mine !== shown || JSON.stringify(row) === mine.row) return;
    mine.row = JSON.stringify(row);
    replaceKeepingPlace(tree, [el("ul", { class: "tree" }, stepItem(explanation, ""))]);
    // A run never moves, so it has no history.
    if (run) return;
    if (!history.hasChildNodes()) history.append(el("h2", null, "History"), quiet("Reading the journal…"));
    // Not awaited: it can be slow, and the page behind must stay live.
    about(market, "history", asked).then(
      ({ versions }) => mine === shown && history.replaceChildren(el("h2", null, "History"), ...historyItems(versions)),
      (error) => mine === shown && history.replaceChildren(quiet(`The history cannot be read: ${error.message}`)),
    );
  } catch (error) {
    mine.row = null;
    if (mine === shown) tree.replaceChildren(quiet(error.message));
  }
}

function valueText(value, unit = "") {
  if (value == null) return "unknown";
  if (typeof value === "boolean") return yesNo(value);
  if (unit.startsWith("$")) return dollars(value, 2, 6) + unit.slice(1);
  return `${typeof value === "number" ? number(value, 0, 6) : dayFirst(String(value))} ${unit}`.trim();
}

function stepItem(step, path) {
  const key = `${path}|${step.name}`;
  const text = [
    `${dayFirst(step.name)}: `, el("b", null, valueText(step.value, step.unit)), " ",
    step.clause && el("span", { class: "clause" }, step.clause), " ", marks(step.marks), el("span", { class: "quiet" }, step.formula && dayFirst(step.formula)),
  ];
  if (!step.steps) return el("li", { class: "leaf" }, text);
  const open = path.split("|").length <= OPEN_LEVELS && step.steps.length < 9;
  const children = el("ul", null, step.steps.map((child) => stepItem(child, key)));
  return el("li", null, el("details", { open }, el("summary", { "data-key": key }, text), children));
}

function historyItems(versions) {
  const item = ({ version, origin: source, row, changed, notes, folded_causes, cause_count }) => {
    const changes = Object.entries(changed).map(([name, [was, now]]) => `${name}: ${valueText(was)} → ${valueText(now)}`);
    const causes = folded_causes.slice(0, MOST_CAUSES), because = [...notes, ...causes.map(({ text }) => text)];
    const more = causes.reduce((left, { count }) => left - count, cause_count);
    return el("div", { class: "entry" },
      el("b", null, `Version ${version}: ${!row ? "withdrawn" : changes.length ? "restated" : "first published"}`),
      el("span", { class: "quiet" }, ` ${origin(source)}`),
      changes.length > 0 && el("div", null, changes.join("; ")),
      el("ul", { class: "quiet" }, because.map((cause) => el("li", null, dayFirst(cause))), more > 0 && el("li", null, `and ${number(more)} more`)));
  };
  const older = versions.length - MOST_VERSIONS;
  return [...versions.slice(-MOST_VERSIONS).reverse().map(item), ...(older > 0 ? [quiet(`${number(older)} earlier versions are not shown.`)] : [])];
}
