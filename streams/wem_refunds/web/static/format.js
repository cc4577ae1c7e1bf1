import { dayFirst } from "./time.js";

const NONE = "–";
// Making a formatter is slow, and a table needs hundreds of numbers.
const formatters = {};

export function number(value, digits = 0, mostDigits = digits) {
  if (value == null) return NONE;
  formatters[[digits, mostDigits]] ??= new Intl.NumberFormat("en-AU", { minimumFractionDigits: digits, maximumFractionDigits: mostDigits });
  return formatters[[digits, mostDigits]].format(Number(value) + 0).replace("-", "−");
}

export function dollars(value, digits = 2, mostDigits = digits) {
  if (value == null) return NONE;
  return `${Number(value) < 0 ? "−" : ""}$${number(Math.abs(value), digits, mostDigits)}`;
}

export const wholeDollars = (value) => dollars(value == null ? null : Math.round(value), 0);
export const megawatts = (value) => (value == null ? NONE : `${number(value)}\u00a0MW`);
export const factor = (value) => number(value, 2);

export function shortDollars(value) {
  const [size, suffix] = Math.abs(value) >= 1e6 ? [1e6, "M"] : Math.abs(value) >= 1e3 ? [1e3, "k"] : [1, ""];
  return dollars(value / size, 0, Math.abs(value / size) < 10 ? 2 : 0) + suffix;
}

// An amount that is not known makes the total unknown.
export const total = (values) => (values.some((value) => value == null) ? null : values.reduce((sum, value) => sum + Number(value), 0));
export const yesNo = (flag) => (flag ? "yes" : "no");
export const counted = (count, noun, plural = `${noun}s`) => `${number(count)} ${count === 1 ? noun : plural}`;
export const someOf = (codes, most = 6) => codes.slice(0, most).join(", ") + (codes.length > most ? ` and ${codes.length - most} more` : "");
export const sentence = (text) => dayFirst(text).replace(/^./, (first) => first.toUpperCase()).replace(/\.?$/, ".");
export const kindName = (kind) => kind.replace("_", "-").replace("dsp", "DSP");

// A net amount is positive where it is paid to the participant.
export const owing = (net) => (Number(net) ? `${Number(net) < 0 ? "owes" : "is owed"} ${dollars(Math.abs(net))}` : dollars(net));
