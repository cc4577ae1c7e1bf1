// The cost of each start of an outage.

import { about, get, pathOf } from "../api.js";
import { timeChart } from "../charts/timechart.js";
import { badge, bar, el, figure, figures, quiet, section, table } from "../dom.js";
import { form, numberField, optionsOf, select, timeField } from "../fields.js";
import { counted, megawatts, number, sentence, shortDollars, wholeDollars } from "../format.js";
import { troubleIn } from "../panels/trouble.js";
import { slowPanel } from "../slow.js";
import { DAY, INTERVAL, date, endOf, parseTime, soon, stampOf, timeOf, when } from "../time.js";

const KINDS = [["planned", "Planned"], ["forced", "Forced"]], USUAL_HOURS = "24", USUAL_DAYS = 14;
const BASES = { forecast: "the forecast", history: "like days", both: "forecast and like days" };

export async function plannerView({ market, version, viewer, ...asked }) {
  const { interval, holders } = await about(market, "holders");
  const able = holders.filter((row) => row.kind !== "dsp").sort((a, b) => b.eligible - a.eligible || b.credits_mw - a.credits_mw);
  if (!able.length) return [bar("Planner"), section(null, quiet(`No generator${viewer ? ` of ${viewer}` : ""} holds Capacity Credits, so there is no outage to plan.`))];
  const { facility = able[0].facility, hours = USUAL_HOURS, mw, kind = "planned" } = asked;
  const from = asked.from ?? stampOf(endOf(interval)), to = asked.to ?? stampOf(timeOf(parseTime(from) ?? interval) + USUAL_DAYS * DAY);
  const question = { facility, hours, mw, kind };
  return [
    bar("Planner"),
    section(null, form("Find the cheapest start", [
      select("Facility", optionsOf([facility, ...able.map((row) => row.facility)]), facility, { name: "facility" }),
      select("Kind", KINDS, kind, { name: "kind" }),
      numberField("Size (MW)", "mw", mw, { placeholder: "all of it" }),
      numberField("Length (hours)", "hours", hours, { required: true }),
      timeField("Earliest start", "from", from),
      timeField("Latest start", "to", to),
    ])),
    slowPanel(JSON.stringify(["plan", market, question, asked.from, asked.to]), version, async () => planPanels(await get(pathOf(market, "plan", { ...question, from, to })), await troubleIn(market))),
  ];
}

function planPanels(plan, { spikes }) {
  const { starts, cheapest, history } = plan, priced = starts.filter((own) => own.cost != null), [best] = cheapest;
  const notes = section("What this rests on", el("ul", { class: "quiet notes" },
    plan.notes.map((note) => el("li", null, sentence(note))), el("li", null, `Calculated from version ${plan.version}.`)));
  if (!best || !priced.length) return [section(null, quiet("No start in this period can be costed.")), notes];
  const worst = priced.reduce((one, own) => (own.cost > one.cost ? own : one)), hasRange = priced.some((own) => own.cost_p10 !== own.cost_p90);
  const spread = (own) => (own.cost_p10 === own.cost_p90 ? "–" : `${wholeDollars(own.cost_p10)} to ${wholeDollars(own.cost_p90)}`);
  const line = (name, tone, rows, more) => ({
    name, tone, times: rows.map((own) => timeOf(own.start)), values: rows.map((own) => own.cost),
    describe: (n) => wholeDollars(rows[n].cost) + (rows[n].cost_p10 === rows[n].cost_p90 ? "" : ` (${spread(rows[n])})`), ...more,
  });
  const [forecast, likeDays] = [true, false].map((wanted) => priced.filter((own) => (own.basis === "forecast") === wanted));
  const options = {
    format: wholeDollars, tick: shortDollars, group: "plan", title: (time) => `Starting ${soon(time)}`, range: [timeOf(starts[0].start) - INTERVAL, endOf(starts.at(-1).start)],
  };
  const marked = line("Cheapest", "green", cheapest.toSorted((a, b) => timeOf(a.start) - timeOf(b.start)), { shape: "marks" });
  // The range has a chart of its own, since it can be a hundred times the middle.
  const middles = [line("From the forecast", "pink", forecast, { dashed: true }), line("Middle of like days", "blue", likeDays), marked];
  const band = line("Middle", "blue", likeDays, { lows: likeDays.map((own) => own.cost_p10), highs: likeDays.map((own) => own.cost_p90) });
  const meetsSpike = (own) => spikes.some((spike) => timeOf(spike.start) < timeOf(own.end) && timeOf(own.start) <= timeOf(spike.end));
  const money = (heading, column) => cheapest.some((own) => own[column]) && [heading, (own) => wholeDollars(own[column]), true];
  return [
    el("h2", null, `${plan.facility}: a ${plan.kind} outage of ${megawatts(plan.mw)} for ${number(plan.hours, 0, 1)} h`),
    figures(
      figure("Cheapest start", soon(best.start), meetsSpike(best) ? "it would be out in a forecast spike" : `back ${soon(best.end)}`, meetsSpike(best) && "warn"),
      figure("It would cost", wholeDollars(best.cost), best.cost_p10 === best.cost_p90 ? `from ${BASES[best.basis]}` : `likely ${spread(best)}`),
      figure("The dearest start", wholeDollars(worst.cost), soon(worst.start)),
      figure("History drawn on", counted(history.days, "day"), history.days > 0 && `${date(history.first)} to ${date(history.last)}`)),
    section("The cost of each start", priced.some((own) => own.cost) ? timeChart("The cost of each start", middles, options) : quiet("Every start most likely costs nothing.")),
    hasRange && section("Its range on like days: 10th to 90th percentile", timeChart("The range of each start's cost", [band], { ...options, height: 160 })),
    section("The cheapest starts", table("The cheapest starts", [
      ["Start", (own) => [when(own.start), " ", meetsSpike(own) && badge("warn", "In a spike")]],
      ["Cost", (own) => wholeDollars(own.cost), true],
      hasRange && ["10th to 90th percentile", spread, true],
      money("Refunds", "refunds"), money("Refunds later", "refunds_later"), money("Lost rebates", "rebates"), money("Lost eligibility", "eligibility"),
      ["From", (own) => BASES[own.basis] + (own.like_days ? ` (${number(own.like_days)})` : "")],
    ].filter(Boolean), cheapest)),
    notes,
  ];
}
