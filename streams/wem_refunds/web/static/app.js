// Asks the server for its versions every second, and redraws when one of them or the address has changed.

import { Refusal, get } from "./api.js";
import { drawCharts } from "./charts.js";
import { choice, el, quiet, replaceKeepingPlace, section } from "./dom.js";
import { address, go, noResults, route } from "./route.js";
import { showExplanation } from "./views/explanation.js";
import { facilityView } from "./views/facility.js";
import { rejectedView, restatementsView } from "./views/lists.js";
import { marketView } from "./views/market.js";
import { approximationBanner } from "./views/obligations.js";
import { positionView } from "./views/position.js";
import { runsView, unbilledView } from "./views/runs.js";
import { statementsView } from "./views/statements.js";
import { warningsBanner, warningsView } from "./views/warnings.js";

const VIEWS = {
  position: ["Position", positionView],
  market: ["Market", marketView],
  facility: ["Facility", facilityView],
  statements: ["Statements", statementsView],
  runs: ["Runs", runsView],
  unbilled: ["Unbilled", unbilledView],
  warnings: ["Warnings", warningsView],
  restatements: ["Restatements", restatementsView],
  rejected: ["Rejected", rejectedView],
};
const STATES = {
  joining: "The worker is joining its Kafka group. Results appear once it has its markets.",
  restoring: "The worker is restoring its markets from the journal. Results appear when it has finished.",
  "waiting for the broker": "The worker has lost its Kafka broker and is waiting for it. What is shown may be out of date.",
  stopping: "The worker is stopping.",
};
const DISCONNECTED = "Disconnected from the server, and trying again. What is shown may be out of date.";
// The lists come from Kafka, where a commit shows a moment after the worker knows of it.
const LIST_REFRESH_MS = 5000;
const EDITING = CSS.supports("selector(:open)") ? "input:focus, select:open" : "input:focus";
const [main, banner] = ["view", "state"].map((id) => document.getElementById(id));
let drawn = null, refreshing = false, askedAgain = false;

async function refresh() {
  if (refreshing) return void (askedAgain = true);
  refreshing = true;
  try {
    await update(await get("api/markets"));
  } catch (error) {
    say(error instanceof Refusal ? `The server says: ${error.message}.` : DISCONNECTED);
    drawn = null;
    if (!(error instanceof Refusal || error instanceof TypeError)) console.error(error);
  }
  refreshing = false;
  if (askedAgain) (askedAgain = false), refresh();
}

function say(text) {
  if (banner.textContent !== text) banner.textContent = text;
  main.classList.toggle("stale", Boolean(text));
}

async function update(status) {
  const asked = route(), codes = [...status.markets, ...(status.withheld ?? [])].map((own) => own.market);
  const market = asked.market?.toUpperCase() ?? (codes.includes("WEM") ? "WEM" : codes[0] ?? status.elsewhere[0]);
  const own = status.markets.find((candidate) => candidate.market === market);
  // The server decides what a token sees. This only leaves out the view that would be empty or refused.
  const viewer = status.participant, views = Object.keys(VIEWS).filter((name) => name !== (viewer ? "rejected" : "position"));
  const view = views.includes(asked.view) ? asked.view : views[0];
  const tick = ["rejected", "restatements"].includes(view) && Math.floor(Date.now() / LIST_REFRESH_MS);
  const wanted = JSON.stringify([location.hash, own, status.state, codes, status.withheld, status.elsewhere, status.rejected, tick, viewer]);
  say(STATES[status.state] ?? (status.state === "ready" ? "" : `The worker is ${status.state}. What is shown may be out of date.`));
  // A redraw would throw away what the reader is typing or choosing.
  const editing = drawn && JSON.parse(drawn)[0] === location.hash && main.querySelector(EDITING);
  if (wanted === drawn || editing) return;
  drawHeader(views, view, market, own, [...codes, ...status.elsewhere], viewer);
  if (status.state === "ready" || own) {
    replaceKeepingPlace(main, await content(view, { ...asked, market, viewer }, own, status));
    await drawCharts();
    await showExplanation({ ...asked, market });
  }
  drawn = wanted;
}

async function content(view, asked, own, status) {
  const message = (text) => [section(null, text)];
  if (view !== "rejected") {
    if (!asked.market) return message(quiet(asked.viewer ? "There are no results yet." : "No events have arrived yet. Send some with wem-refunds publish, and results will appear here."));
    if (status.elsewhere.includes(asked.market)) return message(quiet(`Another worker owns ${asked.market}. Open that worker's page to see it.`));
    if (own && !own.latest && !["warnings", "runs", "unbilled"].includes(view)) return [await warningsBanner(asked.market), ...message(noResults(asked.market))];
  }
  try {
    const hasFigures = ["position", "market", "facility", "statements", "unbilled"].includes(view);
    return await Promise.all([(hasFigures || view === "runs") && approximationBanner(asked.market), hasFigures && warningsBanner(asked.market), VIEWS[view][1](asked)]);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return message([quiet(`This cannot be shown: ${error.message}.`), el("a", { href: "#" }, "Back to the start")]);
  }
}

function drawHeader(views, view, market, own, codes, viewer) {
  const tab = (name) => el("a", { href: address({ view: name, explain: null, when: null, run: null, why: null }), "aria-current": name === view && "page" }, VIEWS[name][0]);
  replaceKeepingPlace(document.getElementById("views"), views.map(tab));
  const choose = (code) => go({ market: code, facility: null, participant: null, month: null, at: null });
  const holder = document.getElementById("market-choice"), options = codes.map((code) => [code, code]);
  if (holder.dataset.drawn !== JSON.stringify([market, codes])) replaceKeepingPlace(holder, [codes.length > 1 && choice("Market", options, market, choose)]);
  holder.dataset.drawn = JSON.stringify([market, codes]);
  document.getElementById("version").textContent = [viewer, own && `${market}, version ${own.version}`].filter(Boolean).join(" · ");
  document.title = `${VIEWS[view][0]} · WEM refunds`;
}

addEventListener("hashchange", refresh);
setInterval(() => refreshing || refresh(), 1000);
refresh();
