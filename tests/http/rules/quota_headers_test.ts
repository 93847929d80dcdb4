import assert from "node:assert/strict";
import { test } from "node:test";
import { onFakeClock } from "../../_helpers.ts";
import { errorFor } from "../_mocks.ts";

const NOW = Date.UTC(2026, 0, 1);
const atNow = (body) => onFakeClock((clock) => (clock.setSystemTime(NOW), body()));

/** The wait that a 403 asks for; "forbidden" if its headers don't make it a matter of quota. */
async function waitFor(headers) {
  const error = await errorFor([403, headers]);
  return error ? error.retryAfterMs : "forbidden";
}

const RESETS = {
  "a duration": [
    ["1h", 3_600_000],
    ["12m", 720_000],
    ["10.25s", 10_250],
    ["1h2m3s4ms", 3_723_004],
    ["in 1s"],
    ["1s or so"],
    ["1d"],
    ["1.s"],
  ],
  "a number of seconds or a time since the epoch": [
    ["999999999", 999_999_999_000],
    ["1000000000"],
    [`${NOW / 1_000 + 3}`, 3_000],
    ["1000000000000"],
    [`${NOW + 3}`, 3],
    ["0"],
    [""],
  ],
  "a date": [
    ["2026-01-01T00:00:08Z", 8_000],
    ["2026-01-01T00:00:08.125Z", 8_125],
    ["2026-01-01T01:30:08+01:30", 8_000],
    ["2025-12-31T23:00:08-01:00", 8_000],
    ["Thu, 01 Jan 2026 00:00:08 GMT", 8_000],
    ["2026-13-01T00:00:08Z"],
    ["2026-01-02T00:00:08"],
    ["+002026-01-01T00:00:08Z"],
    ["2026-01-01T00:00:08Z (UTC)"],
  ],
};

for (const [kind, cases] of Object.entries(RESETS)) {
  test(
    `a reset may be ${kind}`,
    atNow(async () => {
      for (const [reset, wait] of cases) {
        const headers = { "x-ratelimit-remaining": "0", "x-ratelimit-reset": reset };
        assert.equal(await waitFor(headers), wait, reset);
      }
    }),
  );
}

const quota = (name, remaining, reset) => ({
  [`x-ratelimit-remaining-${name}`]: remaining,
  [`x-ratelimit-reset-${name}`]: reset,
});

test("the wait is for the latest reset of the quotas that are used up", async () => {
  const cases = [
    [{ ...quota("a", "0", "9"), ...quota("b", "0", "2") }, 9_000],
    [{ ...quota("a", "0", "2"), ...quota("b", "1", "9") }, 2_000],
    [{ ...quota("a", "0", "2"), ...quota("b", "0", "soon") }, 2_000],
    [{ ...quota("a", "0", "2"), ...quota("b", "0", "2026-13-01T00:00:08Z") }, 2_000],
    [{ ...quota("a", "0", "2"), ...quota("b", "many", "9") }, 2_000],
    [quota("a", "0.5", "2"), 2_000],
    [quota("a", "1", "2"), "forbidden"],
  ];
  for (const [headers, wait] of cases) {
    assert.equal(await waitFor(headers), wait, JSON.stringify(headers));
  }
});

test("only a rate limit's own headers are read", async () => {
  assert.equal(await waitFor({ "x-rate-limit-remaining": "0", "x-rate-limit-reset": "2" }), 2_000);
  assert.equal(await waitFor({ "ratelimit-remaining": "0", "ratelimit-reset-after": "2" }), 2_000);
  assert.equal(await waitFor({ "x-logins-remaining": "0" }), "forbidden");
  assert.equal(await waitFor({ "x-ratelimit-used": "0" }), "forbidden");
});

test("a RateLimit field is read by whole names, outside its quoted ones", async () => {
  const cases = [
    ["remaining=0, reset=15", 15_000],
    ["reset=15,remaining=0", 15_000],
    ['"a";r=0;t=15', 15_000],
    ['"a";a=0;w=15, "b";r=1;t=99', 15_000],
    ['"a";r=0, "b";r=1;t=99', undefined],
    ['"a"r=0;t=15', 15_000],
    ['"a\\"b";r=0;t=15', 15_000],
    ['"a\\\\";r=0;t=15', 15_000],
    ['"ab;r=0;t=15;";r=1', "forbidden"],
    ['"a\\";r=0;t=15;";r=1', "forbidden"],
    ['"unclosed;r=0;t=15', "forbidden"],
    ['"unclosed;r=0;t=15;\\', "forbidden"],
    ['"a";bar=0;t=15', "forbidden"],
    ['"a";r=01;t=15', "forbidden"],
  ];
  for (const [ratelimit, wait] of cases) {
    assert.equal(await waitFor({ ratelimit }), wait, ratelimit);
  }
});
