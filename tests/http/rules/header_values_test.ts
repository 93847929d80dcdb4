import assert from "node:assert/strict";
import { test } from "node:test";
import { onFakeClock } from "../../_helpers.ts";
import { errorFor, foreign } from "../_mocks.ts";

const NOW = Date.UTC(2026, 0, 1);
const DATE = "Thu, 01 Jan 2026 00:00:00 GMT";
const IN_TWO_SECONDS = "Thu, 01 Jan 2026 00:00:02 GMT";

/** The headers are a Map, since a Headers would trim the values. */
const waitFor = async (value, more) => {
  const headers = new Map(Object.entries({ "retry-after": value, ...more }));
  return (await errorFor(foreign({ status: 503, headers }))).retryAfterMs;
};

test(
  "each month and weekday is known in each form of date",
  onFakeClock(async (clock) => {
    clock.setSystemTime(NOW);
    const days = ["Sun", "Mon", "Tues", "Wednes", "Thurs", "Fri", "Satur"];
    for (let month = 0; month < 12; month++) {
      const date = new Date(Date.UTC(2026, month, 9, 2 * month + 1, 59, 58));
      const [day, , name, , time] = date.toUTCString().split(/,? /);
      const forms = [
        date.toUTCString(),
        `${days[date.getUTCDay()]}day, 09-${name}-26 ${time} GMT`,
        `${day} ${name}  9 ${time} 2026`,
      ];
      for (const form of forms) assert.equal(await waitFor(form), date - NOW, form);
    }
  }),
);

test("a date must exist, and be all of the value", async () => {
  const junk = [
    `on ${DATE}`,
    `${DATE}+1`,
    "Thu, 01 Jan 2026 00:60:00 GMT",
    "Thu, 01 Jan 2026 00:00:61 GMT",
    "Sun, 29 Feb 2026 00:00:00 GMT",
    "Thu, 01 Jan 26 00:00:00 GMT",
    "01 Jan 2026 00:00:00 GMT",
  ];
  for (const value of junk) assert.equal(await waitFor(value), undefined, value);
});

test(
  "two digits name the latest year that is at most 50 years ahead",
  onFakeClock(async (clock) => {
    for (const [now, digits, year] of [[2026, 76, 2076], [2026, 77, 1977], [2090, 10, 2110]]) {
      clock.setSystemTime(Date.UTC(now, 0, 1));
      const wait = Math.max(0, Date.UTC(year, 0, 1) - Date.now());
      assert.equal(await waitFor(`Monday, 01-Jan-${digits} 00:00:00 GMT`), wait);
    }
  }),
);

test(
  "our clock counts only within the second that the response's Date names",
  onFakeClock(async (clock) => {
    for (
      const [ahead, wait] of [[-1, 2_000], [0, 2_000], [400, 1_600], [999, 1_001], [1_000, 2_000]]
    ) {
      clock.setSystemTime(NOW + ahead);
      assert.equal(await waitFor(IN_TWO_SECONDS, { date: DATE }), wait, `${ahead}`);
    }
  }),
);

test("a value may be repeated, or have a space after it", async () => {
  assert.equal(await waitFor("2 "), 2_000);
  assert.equal(await waitFor("120, 120"), 120_000);
  assert.equal(await waitFor("12, 13"), undefined);
  const twice = (value) => `${value}, ${value}`;
  assert.equal(
    await waitFor(twice("Sun Nov  6 08:49:37 1994"), {
      date: twice("Sun, 06 Nov 1994 08:49:30 GMT"),
    }),
    7_000,
  );
});

test("seconds are a plain decimal, rounded up to a millisecond", async () => {
  const cases = [["12.25", 12_250], ["4.03", 4_030], ["0.0011", 2], [
    "9".repeat(20),
    2 ** 31 * 1e3,
  ]];
  for (const [value, wait] of [...cases, ["x1"], ["1x"], ["1.x"], [".5"]]) {
    assert.equal(await waitFor(value), wait, value);
  }
});
