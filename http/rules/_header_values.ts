// Times in a response's headers. `Date.parse` can't serve: it finds a date in "-3", and reads the
// asctime form in the local time zone.

/** All that is needed of a response's headers. */
export type HeaderSource = Pick<Headers, "get">;

// The three forms of RFC 9110, section 5.6.7.
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const DAY = "(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)";
const LONG_DAY = "(?:Mon|Tues|Wednes|Thurs|Fri|Satur|Sun)day";
const MONTH = `(?<month>${MONTHS.join("|")})`;
const TIME = "(?<hour>[01]\\d|2[0-3]):(?<minute>[0-5]\\d):(?<second>[0-5]\\d|60)";

const DATE_FORMS = [
  `${DAY}, (?<day>\\d\\d) ${MONTH} (?<year>\\d{4}) ${TIME} GMT`, // Sun, 06 Nov 1994 08:49:37 GMT
  `${LONG_DAY}, (?<day>\\d\\d)-${MONTH}-(?<year>\\d\\d) ${TIME} GMT`, // Sunday, 06-Nov-94 …
  `${DAY} ${MONTH} (?<day>[ \\d]\\d) ${TIME} (?<year>\\d{4})`, // Sun Nov  6 08:49:37 1994
].map((form) => new RegExp(`^${form}$`));

/** Keeps a wait finite, however many digits a server sends. */
export const MAX_WAIT = 2 ** 31 * 1_000;

/** A header's value, or "". One that a proxy has repeated counts once. */
export function valueOf(headers: HeaderSource, name: string): string {
  // Node leaves the space at the end of a header in its value.
  const value = headers.get(name)?.trim() ?? "";
  const first = value.slice(0, (value.length - 2) / 2);
  return value === `${first}, ${first}` ? first : value;
}

/** A decimal number without a sign or an exponent. */
export function parseNumber(value: string): number | undefined {
  return /^\d+(\.\d+)?$/.test(value) ? Number(value) : undefined;
}

/** A number of units as whole milliseconds, rounded up so that no retry is early. */
export function waitOf(amount: number, unit: number): number {
  // Without the rounding to microseconds, 4.03 s would be 4,031 ms.
  return Math.min(Math.ceil(Math.round(amount * unit * 1_000) / 1_000), MAX_WAIT);
}

/** The wait until a time that the server named, by the server's own clock. */
export function waitUntil(time: number, headers: HeaderSource): number {
  const local = Date.now();
  const sent = parseHttpDate(valueOf(headers, "date")) ?? local;
  // `Date` has only whole seconds, so where the two clocks agree, ours is the finer.
  const now = local >= sent && local < sent + 1_000 ? local : sent;
  return waitOf(Math.max(0, time - now), 1);
}

/** An HTTP date in ms since the epoch. */
export function parseHttpDate(value: string): number | undefined {
  const fields = DATE_FORMS.map((form) => form.exec(value)?.groups).find(Boolean);
  if (fields === undefined) return undefined;

  const day = Number(fields.day);
  const month = MONTHS.indexOf(fields.month);
  const seconds = (Number(fields.hour) * 60 + Number(fields.minute)) * 60 + Number(fields.second);
  const timeIn = (year: number) => Date.UTC(year, month, day) + seconds * 1_000;
  const year = fields.year.length === 2
    ? fullYear(Number(fields.year), timeIn, Date.now())
    : Number(fields.year);
  const dayExists = new Date(Date.UTC(year, month, day)).getUTCDate() === day;
  return dayExists ? timeIn(year) : undefined;
}

/** The latest year with these last two digits that puts the date no more than 50 years ahead. */
function fullYear(digits: number, timeIn: (year: number) => number, now: number): number {
  const horizon = new Date(now);
  horizon.setUTCFullYear(horizon.getUTCFullYear() + 50);
  const year = Math.floor(horizon.getUTCFullYear() / 100) * 100 + digits;
  return timeIn(year) > horizon.getTime() ? year - 100 : year;
}
