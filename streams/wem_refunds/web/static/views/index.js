// Every view, in the order of its tab.

import { forecastView } from "./forecast.js";
import { facilityView } from "./facility.js";
import { heatMapView } from "./heatmap.js";
import { rejectedView, restatementsView } from "./lists.js";
import { marketView } from "./market.js";
import { participantView } from "./participant.js";
import { plannerView } from "./planner.js";
import { runsView, unbilledView } from "./runs.js";
import { statementsView } from "./statements.js";
import { warningsView } from "./warnings.js";

// A view that lists the warnings itself needs only the first.
const MARKED = { approximation: true }, BOTH = { ...MARKED, warnings: true };
const participant = { name: "participant", alias: "position", group: "Watch", draw: participantView, banners: MARKED };

// The server decides what a token sees. This only leaves out the view that would be refused.
export const viewsFor = (viewer) => [
  viewer && { ...participant, title: "Position" },
  { name: "market", title: "Market", group: "Watch", draw: marketView, banners: MARKED },
  { name: "heatmap", title: "Heat map", group: "Watch", draw: heatMapView, banners: BOTH },
  { name: "facility", title: "Facility", group: "Watch", draw: facilityView, banners: BOTH },
  !viewer && { ...participant, title: "Participants" },
  { name: "planner", title: "Planner", group: "Plan", draw: plannerView, banners: BOTH },
  { name: "forecast", title: "Forecast record", group: "Plan", draw: forecastView, banners: BOTH },
  { name: "statements", title: "Statements", group: "Settle", draw: statementsView, banners: BOTH },
  { name: "runs", title: "Runs", group: "Settle", draw: runsView, banners: MARKED, needsNoResults: true },
  { name: "unbilled", title: "Unbilled", group: "Settle", draw: unbilledView, banners: BOTH, needsNoResults: true },
  { name: "warnings", title: "Warnings", group: "Check", draw: warningsView, needsNoResults: true },
  { name: "restatements", title: "Restatements", group: "Check", draw: restatementsView, isList: true },
  !viewer && { name: "rejected", title: "Rejected", group: "Check", draw: rejectedView, isList: true },
].filter(Boolean);
