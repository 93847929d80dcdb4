import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { test } from "node:test";
import { compose, RateLimitError } from "../../../policy/mod.ts";
import { delay, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";
import { after, foreign, mocked, refused } from "../_mocks.ts";
import { NOWHERE, quickly } from "../_server.ts";

const spent = (seconds) => [200, { "ratelimit-remaining": "0", "ratelimit-reset": `${seconds}` }];
const left = (count) => [200, { "ratelimit-remaining": `${count}` }];
const following = (answers, policy = compose()) =>
  mocked(answers, { followRateLimit: true, policy });

/** The answers after one that says "none left for 5 s", when calls are made, and when they leave. */
const SCENES = {
  "as many follow as the first answer says are left": [[after(10, left(2))], [0, 0, 0, 0], [
    5_000,
    5_010,
    5_010,
    5_020,
  ]],
  "the least that a batch's answers say counts, once all are in": [
    [after(10, left(2)), after(10, left(1)), after(30, left(9)), after(10, 200)],
    [0, 0, 0, 0, 0],
    [5_000, 5_010, 5_010, 5_040, 5_050],
  ],
  "all follow an answer that names no quota": [[after(10, 200)], [0, 0, 0], [5_000, 5_010, 5_010]],
  "one follows a call that got no answer": [[after(10, failWith(refused()))], [0, 0, 0], [
    5_000,
    5_010,
    5_020,
  ]],
  "one follows an answer with none left and no reset": [[after(10, left(0))], [0, 0, 0], [
    5_000,
    5_010,
    5_020,
  ]],
  "a new reset holds the others again": [[after(10, spent(2)), after(10, 200)], [0, 0, 0], [
    5_000,
    7_010,
    7_020,
  ]],
  "a new reset that is near holds them only until then": [[after(10, spent(0.1)), 200], [0, 0], [
    5_000,
    5_110,
  ]],
  "a later call waits for the one that went ahead": [[after(100, 200)], [0, 5_050], [5_000, 5_100]],
  "a later call waits when the others have taken all that was left": [[after(100, left(1))], [
    0,
    0,
    5_150,
  ], [5_000, 5_100, 5_200]],
  "a later call doesn't wait when some was left over": [
    [after(100, left(3))],
    [0, 0, 5_150, 5_150],
    [5_000, 5_100, 5_150, 5_150],
  ],
  "calls that come at the reset don't wait for each other": [[after(100, 200)], [5_000, 5_000], [
    5_000,
    5_000,
  ]],
  "a second of silence lets all the others go": [[hang], [0, 0, 0], [5_000, 6_000, 6_000]],
  "an answer that was given up on releases nobody": [
    [after(1_500, 200), after(10, spent(2)), 200],
    [0, 0, 6_100],
    [5_000, 6_000, 8_010],
  ],
};

for (const [name, [answers, starts, expected]] of Object.entries(SCENES)) {
  test(
    name,
    onFakeClock(async (clock) => {
      const { send, times } = following([spent(5), ...answers]);
      await send(NOWHERE);
      for (const start of starts) watch(delay(start).then(() => send(NOWHERE)));
      await clock.runAllAsync();
      assert.deepEqual(times.slice(1), expected);
    }),
  );
}

test(
  "a hold needs a fresh answer that is throttled or has none left",
  onFakeClock(async (clock) => {
    const cases = [
      [[200, { ...spent(5)[1], age: "0" }], 5_000],
      [[200, { ...spent(5)[1], age: "1" }], 0],
      [[429, { "retry-after": "5" }], 5_000],
      [[503, { "retry-after": "5" }], 0],
      [429, 0],
    ];
    for (const [answer, wait] of cases) {
      const { send, times } = following([answer, 200]);
      send(NOWHERE).then(() => send(NOWHERE));
      await clock.runAllAsync();
      assert.deepEqual(times, [0, wait], JSON.stringify(answer));
    }
  }),
);

test(
  "of two resets the later holds, whichever came first",
  onFakeClock(async (clock) => {
    for (const [first, second, time] of [[5, 1, 5_000], [1, 5, 5_010]]) {
      const { send, times } = following([spent(first), after(10, spent(second)), 200]);
      Promise.race([send(NOWHERE), send(NOWHERE)]).then(() => send(NOWHERE));
      await clock.runAllAsync();
      assert.deepEqual(times, [0, 0, time]);
    }
  }),
);

test(
  "a reset that was believed for its hour yields to a new one",
  onFakeClock(async (clock) => {
    const { send } = following([spent(9_000), after(3_600_000, spent(70))]);
    const calls = [send(NOWHERE), send(NOWHERE)];
    await clock.tickAsync(3_599_999);
    await assert.rejects(send(NOWHERE), { retryAfterMs: 5_400_001 });
    await clock.tickAsync(1);
    await Promise.all(calls);
    await assert.rejects(send(NOWHERE), { retryAfterMs: 70_000 });
  }),
);

test(
  "a refusal names the origin, its reset and the longest wait",
  onFakeClock(async () => {
    const { send } = following([spent(61)]);
    await send(NOWHERE);
    await assert.rejects(send(`${NOWHERE}users?key=1`), {
      message: "Refused: the quota at http://sentinel.invalid is used up for 61000 ms, " +
        "and the call may wait 60000 ms",
    });
  }),
);

test(
  "a call that has waited its longest goes, though the one ahead is silent",
  onFakeClock(async (clock) => {
    const { send, times } = following([spent(5), hang], quickly({ maxRetryAfter: 5_200 }));
    await send(NOWHERE);
    for (let i = 0; i < 2; i++) send(NOWHERE);
    delay(5_100).then(() => send(NOWHERE));
    await clock.runAllAsync();
    assert.deepEqual(times, [0, 5_000, 5_200, 6_000]);
  }),
);

test(
  "waiting calls are refused as soon as a new reset is too far off",
  onFakeClock(async (clock) => {
    const { send } = following([spent(5), after(10, spent(56))]);
    await send(NOWHERE);
    const calls = [1, 2].map(() => watch(send(NOWHERE)));
    await clock.tickAsync(5_010);
    assert.deepEqual([calls[1].error?.retryAfterMs, clock.countTimers()], [56_000, 0]);
  }),
);

test(
  "an aborted wait leaves no timer, and doesn't take the turn",
  onFakeClock(async (clock) => {
    const { send, times } = following([spent(5), 200]);
    await send(NOWHERE);
    const caller = new AbortController();
    watch(send(NOWHERE, { signal: caller.signal }));
    await clock.tickAsync(1);
    caller.abort();
    assert.equal(clock.countTimers(), 0);
    const { signal } = new AbortController();
    for (let i = 0; i < 2; i++) send(NOWHERE, { signal });
    await clock.tickAsync(4_999);
    assert.deepEqual([times, clock.countTimers()], [[0, 5_000, 5_000], 0]);
    assert.equal(getEventListeners(signal, "abort").length, 0);
  }),
);

test(
  "each origin has a hold of its own",
  onFakeClock(async () => {
    const { send } = following([spent(70), spent(80)]);
    for (const host of ["a", "b"]) await send(`http://${host}.invalid/`);
    await assert.rejects(send("http://a.invalid/"), { retryAfterMs: 70_000 });
    await assert.rejects(send("http://b.invalid/"), { retryAfterMs: 80_000 });
  }),
);

test(
  "a redirected answer holds the origin that it names, or else the one asked",
  onFakeClock(async () => {
    const other = "http://other.invalid/";
    const headers = new Headers(spent(70)[1]);
    for (
      const [redirected, url, held] of [[true, other, other], [true, "", NOWHERE], [
        false,
        other,
        NOWHERE,
      ]]
    ) {
      const { send } = following([foreign({ redirected, url, headers })]);
      await send(NOWHERE);
      await assert.rejects(send(held), RateLimitError);
    }
  }),
);
