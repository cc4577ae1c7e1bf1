import { about, pathOf } from "../api.js";
import { el, quiet, section, sign } from "../dom.js";
import { counted, dollars } from "../format.js";
import { link } from "../route.js";
import { dayFirst } from "../time.js";

const MOST_IN_BANNER = 2;

export async function warningsView({ market }) {
  const { rows } = await about(market, "warnings");
  const entry = (row) => el("div", { class: "entry" },
    el("b", null, sign("warn"), row.code), Number(row.dollars) > 0 && el("span", null, ` · ${dollars(row.dollars)} at stake`),
    el("div", null, dayFirst(row.message)),
    row.sources.length > 0 && el("div", { class: "quiet" }, row.sources.join(", ")));
  const intro = quiet("Each says that a result may not be what you think. It goes when its cause does, or when it is acknowledged.");
  return [
    el("div", { class: "bar" }, el("h1", null, "Warnings"), el("a", { href: pathOf(market, "warnings.csv"), download: true }, "Download CSV")),
    section(null, rows.length ? [intro, rows.map(entry)] : quiet("There are no warnings.")),
  ];
}

// Above every other view of a market, so that nobody reads a figure without its doubts.
export async function warningsBanner(market) {
  const { rows } = await about(market, "warnings");
  return rows.length > 0 && el("section", { class: "warn banner", "aria-label": "Warnings" },
    rows.slice(0, MOST_IN_BANNER).map((row) => el("p", { class: "clipped" }, sign("warn"), dayFirst(row.message))),
    link(`See ${counted(rows.length, "warning")}`, { view: "warnings" }));
}
