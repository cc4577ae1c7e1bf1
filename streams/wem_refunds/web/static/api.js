import { query } from "./route.js";

export class Refusal extends Error {}

const RETRY_MS = 10000;
let retryAt = null;
export const isRetryDue = () => retryAt != null && Date.now() >= retryAt;

export async function get(path) {
  // An address with a login in it cannot be fetched from, so the origin is spelled out.
  const response = await fetch(new URL(path, location.origin + location.pathname));
  const body = await response.json();
  // The server was busy, and what is missing must not stay missing until the results next move.
  if (response.status === 503) retryAt ??= Date.now() + RETRY_MS;
  if (!response.ok) throw new Refusal(body.error);
  return body;
}

// Answers are kept until the results move, so the panels of a view can each ask for what they need.
const answers = new Map();

export function forgetAnswers() {
  answers.clear();
  retryAt = null;
}

function kept(path) {
  if (!answers.has(path)) answers.set(path, get(path).catch((error) => (answers.delete(path), Promise.reject(error))));
  return answers.get(path);
}

export const pathOf = (market, name, values = {}) => `api/markets/${encodeURIComponent(market)}/${name}?${query(values)}`;
export const about = (market, name, values) => kept(pathOf(market, name, values));

export async function rowsOf(market, name, values) {
  const rows = [];
  for (let next = pathOf(market, name, { ...values, limit: 20000 }); next; ) {
    const page = await kept(next);
    rows.push(...page.rows);
    next = page.next?.slice(1);
  }
  return rows;
}
