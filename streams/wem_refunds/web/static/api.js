import { query } from "./route.js";

export class Refusal extends Error {}

export async function get(path) {
  // An address with a login in it cannot be fetched from, so the origin is spelled out.
  const response = await fetch(new URL(path, location.origin + location.pathname));
  const body = await response.json();
  if (!response.ok) throw new Refusal(body.error);
  return body;
}

export const pathOf = (market, name, values = {}) => `api/markets/${encodeURIComponent(market)}/${name}?${query(values)}`;
export const about = (market, name, values) => get(pathOf(market, name, values));

export async function rowsOf(market, name, values) {
  const rows = [];
  for (let next = pathOf(market, name, { ...values, limit: 20000 }); next; ) {
    const page = await get(next);
    rows.push(...page.rows);
    next = page.next?.slice(1);
  }
  return rows;
}
