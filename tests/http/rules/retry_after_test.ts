import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { createFetch } from "../../../http/mod.ts";
import { onFakeClock } from "../../_helpers.ts";
import { quickly, spy, statusOf, withHeaders, withServer } from "../_server.ts";

const NOW = Date.UTC(2026, 0, 1);
const SEEDED = { seed: 4, numRuns: 200 };
const atNow = (body) => onFakeClock((clock) => (clock.setSystemTime(NOW), body(clock)));

/** The wait that a policy is told of, for a response with this Retry-After. */
async function waitFor(value) {
  const policy = spy();
  const response = new Response(null, { status: 503, headers: { "retry-after": value } });
  await createFetch({ policy, fetch: () => Promise.resolve(response) })("http://sentinel.invalid/");
  return policy.errors[0].retryAfterMs;
}

function inEachForm(time) {
  const date = new Date(time);
  const [name, day, month, year, clock] = date.toUTCString().split(/,? /);
  const longName = ["Sun", "Mon", "Tues", "Wednes", "Thurs", "Fri", "Satur"][date.getUTCDay()];
  return [
    date.toUTCString(),
    `${longName}day, ${day}-${month}-${year.slice(2)} ${clock} GMT`,
    `${name} ${month} ${day.replace(/^0/, " ")} ${clock} ${year}`,
  ];
}

test(
  "RFC 9110's examples are understood",
  onFakeClock(async (clock) => {
    clock.setSystemTime(Date.UTC(1994, 10, 6, 8, 49, 0));
    assert.equal(await waitFor("120"), 120_000);
    assert.equal(await waitFor("Sun, 06 Nov 1994 08:49:37 GMT"), 37_000);
    assert.equal(await waitFor("Sunday, 06-Nov-94 08:49:37 GMT"), 37_000);
    assert.equal(await waitFor("Sun Nov  6 08:49:37 1994"), 37_000);
    assert.equal(await waitFor("Sun, 06 Nov 1994 08:49:60 GMT"), 60_000);
  }),
);

test(
  "a two-digit year more than 50 years ahead is in the past",
  atNow(async () => {
    assert.equal(await waitFor("Wednesday, 01-Jan-76 00:00:00 GMT"), Date.UTC(2076, 0, 1) - NOW);
    assert.equal(await waitFor("Thursday, 01-Jan-76 00:00:01 GMT"), 0);
  }),
);

test(
  "junk asks for no wait",
  atNow(async () => {
    const junk = [
      "",
      "-3",
      "+3",
      "soon",
      "1.",
      "1e3",
      "0x10",
      "3 s",
      "1, 2",
      "2030-01-01T00:00:00Z",
      "Sat, 30 Feb 2030 00:00:00 GMT",
      "Tue, 00 Jan 2030 00:00:00 GMT",
      "Tue, 01 Jan 2030 24:00:00 GMT",
      "Tue, 01 Jan 2030 00:00:00 PST",
    ];
    for (const value of junk) assert.equal(await waitFor(value), undefined, value);
  }),
);

test(
  "any date gives the time until then in each form, and a past one 0",
  atNow(() => {
    const seconds = fc.integer({ min: -1.5e9, max: 1.5e9 });
    return fc.assert(
      fc.asyncProperty(seconds, async (seconds) => {
        for (const value of inEachForm(NOW + seconds * 1_000)) {
          assert.equal(await waitFor(value), Math.max(0, seconds * 1_000), value);
        }
      }),
      SEEDED,
    );
  }),
);

test("any digits are seconds, and the wait is finite", () =>
  fc.assert(
    fc.asyncProperty(fc.bigInt({ min: 0n, max: 2n ** 32n }), fc.nat(400), async (n, zeros) => {
      assert.equal(await waitFor(`${"0".repeat(zeros)}${n}`), Math.min(Number(n), 2 ** 31) * 1_000);
      assert.ok(Number.isFinite(await waitFor(`${n}${"0".repeat(zeros)}`)));
    }),
    SEEDED,
  ));

test("any other text is junk", () =>
  fc.assert(
    fc.asyncProperty(fc.string(), async (text) => {
      fc.pre(!/^\d+(\.\d+)?$/.test(text.trim()));
      assert.equal(await waitFor(text), undefined);
    }),
    SEEDED,
  ));

test("Retry-After replaces the usual wait, and junk doesn't", async () => {
  const values = ["0", "Sun, 06 Nov 1994 08:49:37 GMT", "soon", "1"];
  const answers = values.map((value) => withHeaders(429, { "retry-after": value }));
  await withServer([...answers, 200], async ({ url }) => {
    const waits = [];
    const onRetry = ({ wait }) => waits.push(wait);
    const policy = quickly({ maxRetries: 4, retryStrategy: () => 7, onRetry });
    assert.equal(await statusOf(createFetch({ policy })(url)), 200);
    assert.deepEqual(waits, [0, 0, 7, 1_000]);
  });
});

test("a Retry-After past maxRetryAfter returns the response at once", () =>
  withServer([withHeaders(503, { "retry-after": "3600" })], async ({ url, requests }) => {
    assert.equal(await statusOf(createFetch()(url)), 503);
    assert.equal(requests.length, 1);
  }));
