// Asks the server for its versions every second, and redraws when one of them or the address has changed.

import { Refusal, forgetAnswers, get, isRetryDue } from "./api.js";
import { el, quiet, replaceKeepingPlace, section } from "./dom.js";
import { freshness } from "./freshness.js";
import { troubleIn } from "./panels/trouble.js";
import { route } from "./route.js";
import { drawMarket, drawSignals, drawTabs, say } from "./shell.js";
import { dayFirst } from "./time.js";
import { showExplanation } from "./views/explanation.js";
import { viewsFor } from "./views/index.js";
import { approximationBanner } from "./views/obligations.js";
import { warningsBanner } from "./views/warnings.js";

const STATES = {
  joining: "The worker is joining its Kafka group. Results appear once it has its markets.",
  restoring: "The worker is restoring its markets from the journal. Results appear when it has finished.",
  "waiting for the broker": "The worker has lost its Kafka broker and is waiting for it. What is shown may be out of date.",
  stopping: "The worker is stopping.",
};
const DISCONNECTED = "Disconnected from the server, and trying again. What is shown may be out of date.";
// The lists come from Kafka, where a commit shows a moment after the worker knows of it.
const LIST_REFRESH_MS = 5000;
// A redraw would close a list of choices, or swallow a click.
const IN_USE = CSS.supports("selector(:open)") ? ":active, select:open" : ":active";
const main = document.getElementById("view");
let drawn = {}, linkedTo = null, refreshing = false, askedAgain = false;

async function refresh() {
  if (refreshing) return void (askedAgain = true);
  refreshing = true;
  try {
    await update(await get("api/markets"));
  } catch (error) {
    say(error instanceof Refusal ? `The server says: ${error.message}.` : DISCONNECTED);
    drawn = { ...drawn, results: null };
    if (!(error instanceof Refusal || error instanceof TypeError)) reportError(error);
  }
  main.removeAttribute("aria-busy");
  refreshing = false;
  if (askedAgain) (askedAgain = false), refresh();
}

async function update(status) {
  const asked = route(), hash = location.hash, viewer = status.participant;
  const codes = [...status.markets, ...(status.withheld ?? [])].map((own) => own.market);
  const market = asked.market?.toUpperCase() ?? (codes.includes("WEM") ? "WEM" : codes[0] ?? status.elsewhere[0]);
  const own = status.markets.find((candidate) => candidate.market === market), age = freshness(status.feed, own?.latest);
  const views = viewsFor(viewer), view = views.find(({ name, alias }) => asked.view && [name, alias].includes(asked.view)) ?? views[0];
  const results = JSON.stringify([{ ...status, markets: codes }, own, view.isList && Math.floor(Date.now() / LIST_REFRESH_MS)]);
  if (isRetryDue()) drawn.results = null;
  say(STATES[status.state] ?? (status.state === "ready" ? "" : `The worker is ${status.state}. What is shown may be out of date.`));
  if (results === drawn.results && hash === drawn.hash && age.label === drawn.age) return;
  if (results !== drawn.results) forgetAnswers();
  const followedLink = linkedTo === hash && asked.only !== drawn.only;
  if (hash !== drawn.hash && hash === linkedTo) main.setAttribute("aria-busy", true);

  drawTabs(views, view.name);
  const shown = status.state === "ready" || own, context = { ...asked, market, viewer, age, version: own?.version, latest: own?.latest, rejected: status.rejected };
  const [trouble, panels] = await Promise.all([own ? troubleIn(market) : {}, shown && content(view, context, own, status)]);
  drawSignals(view.title, age, trouble);
  if (hash === drawn.hash && main.querySelector(IN_USE)) return;
  drawMarket(market, [...codes, ...status.elsewhere], own?.version, viewer);
  if (shown) {
    replaceKeepingPlace(main, panels, subjectOf(hash) === subjectOf(drawn.hash));
    if (view.name !== drawn.view) scrollTo(0, 0);
    // A link to one of the table's filters leads to the table.
    if (followedLink && asked.only) document.getElementById("facilities")?.scrollIntoView();
    await showExplanation(context);
  }
  drawn = { results, hash, age: age.label, view: view.name, only: asked.only };
}

// What is being typed outlives a change to a table's search, but not a move to something else.
const subjectOf = (hash = "") => hash.replace(/[#&](find|only|sort)=[^&]*/g, "").replace(/^[#&]/, "");

async function content(view, asked, own, status) {
  const message = (text) => [el("h1", null, view.title), section(null, text)];
  if (view.name !== "rejected") {
    if (!asked.market) return message(quiet(asked.viewer ? "There are no results yet." : "No events have arrived yet. Send some with wem-refunds publish, and results will appear here."));
    if (status.elsewhere.includes(asked.market)) return message(quiet(`Another worker owns ${asked.market}. Open that worker's page to see it.`));
    if (own && !own.latest && !view.needsNoResults) {
      return [await warningsBanner(asked.market), message(quiet(`${asked.market} has no results yet. An interval gets them with its first reading.`))];
    }
  }
  try {
    const { approximation, warnings } = view.banners ?? {};
    return await Promise.all([approximation && approximationBanner(asked.market), warnings && warningsBanner(asked.market), view.draw(asked)]);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return message([quiet(`This cannot be shown: ${dayFirst(error.message)}.`), el("a", { href: "#" }, "Back to the start")]);
  }
}

addEventListener("hashchange", () => ((linkedTo = location.hash), refresh()));
setInterval(() => refreshing || refresh(), 1000);
refresh();
