// The API's times are already WA time, so they are cut as text and never pass through the browser's own zone.

const NONE = "–";

export const when = (stamp) => (stamp ? stamp.slice(0, 16).replace("T", " ") : NONE);
export const origin = (text) => (/^\d{4}-\d\d-\d\dT/.test(text) ? text.slice(0, 19).replace("T", " ") : text);
export const shifted = (stamp, minutes) => new Date(Date.parse(`${stamp.slice(0, 16)}Z`) + minutes * 60000).toISOString().slice(0, 16);

export function number(value, digits = 0, mostDigits = digits) {
  if (value == null) return NONE;
  return Number(value).toLocaleString("en-AU", { minimumFractionDigits: digits, maximumFractionDigits: mostDigits });
}

export function dollars(value, digits = 2, mostDigits = digits) {
  if (value == null) return NONE;
  return `${Number(value) < 0 ? "−" : ""}$${number(Math.abs(value), digits, mostDigits)}`;
}

export const yesNo = (flag) => (flag ? "yes" : "no");
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

// A net amount is positive where it is paid to the participant.
export const owing = (net) => (Number(net) ? `${Number(net) < 0 ? "owes" : "is owed"} ${dollars(Math.abs(net))}` : dollars(net));
