// The API's times are already WA time. They are counted here as if they were UTC, and so never meet the browser's zone.

export const MINUTE = 60000, INTERVAL = 30 * MINUTE, HOUR = 60 * MINUTE, DAY = 24 * HOUR;
const MONTHS = "January February March April May June July August September October November December".split(" ");
const WEEKDAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");

export const timeOf = (stamp) => (typeof stamp === "number" ? stamp : Date.parse(`${stamp.length > 10 ? stamp.slice(0, 16) : `${stamp}T00:00`}Z`));
export const stampOf = (time) => new Date(timeOf(time)).toISOString().slice(0, 16);
export const endOf = (interval) => timeOf(interval) + INTERVAL;
export const wallClock = () => Date.now() + 8 * HOUR;

const monthOf = (text) => MONTHS[text.slice(5, 7) - 1].slice(0, 3);
export const monthName = (month) => (/^\d{4}-(0[1-9]|1[0-2])$/.test(month) ? `${monthOf(month)} ${month.slice(0, 4)}` : month);
export const clock = (time) => stampOf(time).slice(11);
export const dayAndMonth = (time) => `${Number(stampOf(time).slice(8, 10))} ${monthOf(stampOf(time))}`;
export const weekday = (time) => `${WEEKDAYS[new Date(timeOf(time)).getUTCDay()]} ${dayAndMonth(time)}`;
export const date = (time) => `${dayAndMonth(time)} ${stampOf(time).slice(0, 4)}`;
export const when = (time) => (!time ? "–" : Number.isNaN(timeOf(time)) ? time : `${date(time)} ${clock(time)}`);
export const soon = (time) => `${weekday(time)} ${clock(time)}`;
export const period = (start, end) => `${soon(start)} to ${date(start) === date(end) ? clock(end) : soon(end)}`;
export const origin = (text) => (/^\d{4}-\d\d-\d\dT/.test(text) ? when(text) + text.slice(16, 19) : text);

// The server's sentences have ISO times. One that follows a flag is there to be copied.
export const dayFirst = (text) =>
  text.replace(/(?<=^|[ (])(?<!--[\w-]+ )\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:00\+08:00)?)?(?=$|[ ,;)]|[.:]( |$))/g, (stamp, hasClock) =>
    Number.isNaN(timeOf(stamp.replace(" ", "T"))) ? stamp : (hasClock ? when : date)(stamp.replace(" ", "T")));

export function duration(length) {
  const minutes = Math.round(length / MINUTE), hours = Math.floor(minutes / 60), days = Math.floor(hours / 24);
  if (days >= 730) return `${Number((days / 365.25).toFixed(1))} years`;
  if (days >= 61) return `${Math.round(days / 30.4)} months`;
  if (days >= 2) return `${days} days${days < 7 && hours % 24 ? ` ${hours % 24} h` : ""}`;
  return [hours && `${hours} h`, (minutes % 60 || !hours) && `${minutes % 60} min`].filter(Boolean).join(" ");
}

// Reads 13/12/2022 17:30, 13 Dec 2022 5:30 pm or 2022-12-13T17:30, and gives its interval. Null if it is no time.
export function parseTime(text, clockIfNone = "08:00") {
  const [, day, hour, minute, half] = /^(.+?)(?:[\sT,]+(\d\d?):(\d\d)(?::00)?(?:\+08:00)?\s*([ap]m)?)?$/i.exec(text.trim()) ?? [];
  const parts = day?.split(/[\s/.,-]+/) ?? [];
  if (parts.length !== 3) return null;
  const [number, name, year] = parts[0].length === 4 ? parts.toReversed() : parts;
  const month = Number(name) || (name.length >= 3 ? MONTHS.findIndex((own) => own.toLowerCase().startsWith(name.toLowerCase())) + 1 : 0);
  const two = (value) => String(value).padStart(2, "0");
  const hours = half ? (hour % 12) + (/p/i.test(half) ? 12 : 0) : hour;
  const stamp = `${year.length === 2 ? `20${year}` : year}-${two(month)}-${two(number)}T${hour ? `${two(hours)}:${minute}` : clockIfNone}`;
  // A date such as 31 February would roll over.
  if (Number.isNaN(timeOf(stamp)) || stampOf(stamp) !== stamp) return null;
  return stampOf(Math.floor(timeOf(stamp) / INTERVAL) * INTERVAL);
}
