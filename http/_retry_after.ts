// The Retry-After header, by RFC 9110 sections 10.2.3 and 5.6.7. `Date.parse` can't serve: it finds
// a date in "-3", and reads the asctime form in the local time zone.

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

/** Keeps the wait finite, however many digits a server sends. */
const MAX_SECONDS = 2 ** 31;

/** The wait that a Retry-After value asks for, in ms, or `undefined` if it is junk. */
export function parseRetryAfter(header: string | null): number | undefined {
  // Node leaves the space at the end of a header in its value.
  const value = header?.trimEnd() ?? "";
  if (/^\d+$/.test(value)) return Math.min(Number(value), MAX_SECONDS) * 1_000;
  const fields = DATE_FORMS.map((form) => form.exec(value)?.groups).find(Boolean);
  if (fields === undefined) return undefined;

  const now = Date.now();
  const day = Number(fields.day);
  const month = MONTHS.indexOf(fields.month);
  const seconds = (Number(fields.hour) * 60 + Number(fields.minute)) * 60 + Number(fields.second);
  const timeIn = (year: number) => Date.UTC(year, month, day) + seconds * 1_000;
  const year = fields.year.length === 2
    ? fullYear(Number(fields.year), timeIn, now)
    : Number(fields.year);
  const dayExists = new Date(Date.UTC(year, month, day)).getUTCDate() === day;
  return dayExists ? Math.max(0, timeIn(year) - now) : undefined;
}

/** The latest year with these last two digits that puts the date no more than 50 years ahead. */
function fullYear(digits: number, timeIn: (year: number) => number, now: number): number {
  const horizon = new Date(now);
  horizon.setUTCFullYear(horizon.getUTCFullYear() + 50);
  const year = Math.floor(horizon.getUTCFullYear() / 100) * 100 + digits;
  return timeIn(year) > horizon.getTime() ? year - 100 : year;
}
