// A panel that may take seconds. It fills in by itself, so that the rest of the page stays live.

import { Refusal } from "./api.js";
import { el, quiet, replaceKeepingPlace, section, sign } from "./dom.js";
import { dayFirst } from "./time.js";

const REST_MS = 20000;
let last = null;

// `question` names what is asked. Its answer is worked out again when the version moves, but not without a rest.
export function slowPanel(question, version, load) {
  if (last?.question !== question) last = { question, holder: el("div", { class: "stack" }, section(null, quiet("Calculating…"))) };
  const own = Object.assign(last, { wanted: version, load });
  if (!own.busy) calculate(own);
  return own.holder;
}

async function calculate(own) {
  if (own.shown === own.wanted) return;
  const version = own.wanted;
  own.busy = true;
  try {
    replaceKeepingPlace(own.holder, [await own.load()]);
    own.shown = version;
  } catch (error) {
    const reason = error instanceof Refusal ? dayFirst(error.message) : "the server did not answer";
    own.holder.replaceChildren(el("section", { class: "warn" }, el("p", null, sign("warn"), `This cannot be calculated: ${reason}.`)));
    if (!(error instanceof Refusal || error instanceof TypeError)) reportError(error);
  }
  setTimeout(() => {
    own.busy = false;
    if (own.holder.isConnected) calculate(own);
  }, REST_MS);
}
