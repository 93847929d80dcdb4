import assert from "node:assert/strict";
import { test } from "node:test";
import { Hedge } from "../../../retry/mod.ts";
import { delay, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";
import { inVirtualTime, seeded } from "../../simulation/_virtual_time.ts";

/** Plays phases of `{ calls, latency(random) }`, a call each `gap` ms. Gives a snapshot of each. */
async function play(hedge, gap, ...phases) {
  const seen = [];
  for (const { calls, latency } of phases) {
    const before = hedge.snapshot();
    await inVirtualTime(1, (clock) => {
      const random = seeded(seen.length + 1);
      const task = () => new Promise((resolve) => clock.after(latency(random), resolve));
      for (let i = 0; i < calls; i++) clock.after(i * gap, () => hedge.run(task));
    });
    const { delay, hedges } = hedge.snapshot();
    seen.push({ delay, share: (hedges - before.hedges) / calls });
  }
  return seen;
}

const uniform = (ms) => (random) => ms * (1 + random());

function assertWithin(value, low, high) {
  assert.ok(value >= low && value <= high, `${value} is not from ${low} to ${high}`);
}

test("a learnt delay settles at its quantile, and hedges the rest", async () => {
  for (const quantile of [0.5, 0.9, 0.99]) {
    const hedge = new Hedge({ delay: { quantile } });

    const [{ delay, share }] = await play(hedge, 10, { calls: 3_000, latency: uniform(100) });

    assertWithin(delay / (100 + 100 * quantile), 0.85, 1.15);
    assertWithin(share / (1 - quantile), 0.8, 1.2);
  }
});

test("hedges stay rare when the service slows down, and return when it recovers", async () => {
  // From one call at a time to a thousand under way.
  for (const gap of [5_000, 1]) {
    const [, slow, recovered] = await play(
      new Hedge({ delay: { quantile: 0.95 } }),
      gap,
      { calls: 500, latency: uniform(100) },
      { calls: 1_000, latency: uniform(1_000) },
      { calls: 2_000, latency: uniform(100) },
    );

    assertWithin(slow.share, 0.03, 0.08);
    assertWithin(recovered.delay, 170, 230);
  }
});

test("calls that never answer don't lengthen the delay for the rest", async () => {
  const latency = (random) => random() < 0.02 ? 1e7 : uniform(100)(random);

  const [{ delay }] = await play(new Hedge({ delay: {} }), 10, { calls: 3_000, latency });

  assertWithin(delay, 170, 230);
});

test("a learnt delay keeps within min and max", async () => {
  const [fast, slow] = await play(
    new Hedge({ delay: { min: 50, max: 300 } }),
    10,
    { calls: 200, latency: uniform(1) },
    { calls: 200, latency: uniform(1_000) },
  );

  assert.deepEqual([fast, slow.delay], [{ delay: 50, share: 0 }, 300]);
});

test(
  "until it has seen 20 answers the delay is max, and failures are no answers",
  onFakeClock(async (clock) => {
    const hedge = new Hedge({ delay: { max: 500 } });
    watch(hedge.run(hang));
    for (let i = 0; i < 30; i++) watch(hedge.run(failWith(new Error("down"))));
    await clock.tickAsync(500);
    assert.deepEqual(hedge.snapshot(), { delay: 500, calls: 31, hedges: 1 });

    const other = new Hedge({ delay: {} });
    for (let i = 0; i < 19; i++) other.run(() => delay(40));
    await clock.tickAsync(40);
    assert.equal(other.snapshot().delay, Infinity);
    other.run(() => delay(40));
    await clock.tickAsync(40);
    assert.deepEqual(other.snapshot(), { delay: 40, calls: 20, hedges: 0 });
  }),
);

test("a delay that can't be learnt is refused", () => {
  for (
    const [delay, message] of [
      [{ quantile: 95 }, /"quantile" must be a number between 0 and 1, such as 0.95, got 95/],
      [{ quantile: 1 }, /"quantile" must be/],
      [{ min: 20, max: 10 }, /"max" must be .*"min" \(20\), got 10/],
    ]
  ) assert.throws(() => new Hedge({ delay }), { name: "RangeError", message });
});

/** Makes one call that takes `ms`, to its end. */
async function answer(clock, hedge, ms) {
  hedge.run(() => delay(ms));
  await clock.tickAsync(ms);
}

test(
  "the first delay is the quantile of 20 answers, in whatever order they came",
  onFakeClock(async (clock) => {
    const hedge = new Hedge({ delay: { quantile: 0.75 } });
    for (let i = 0; i < 20; i++) await answer(clock, hedge, 10 + (i * 7 % 20) * 10);
    assert.equal(hedge.snapshot().delay, 160);
  }),
);

test(
  "a call under way waits out a delay that has grown, and teaches it once",
  onFakeClock(async (clock) => {
    const hedge = new Hedge({ delay: { quantile: 0.9 }, maxHedges: 2 });
    for (let i = 0; i < 20; i++) await answer(clock, hedge, 1_000);
    const start = clock.now;
    const calls = [[], []];
    for (const times of calls) hedge.run(() => (times.push(clock.now - start), hang()));
    await clock.tickAsync(1_000);
    const grown = Math.ceil(hedge.snapshot().delay);
    await clock.tickAsync(grown - 1_000);
    assert.ok(grown > 1_000);
    assert.deepEqual(calls, [[0, 1_000], [0, grown]]);

    const learnt = hedge.snapshot().delay;
    await clock.tickAsync(5_000);
    assert.deepEqual([calls[0].length, hedge.snapshot().delay], [3, learnt]);
    assert.equal(clock.countTimers(), 0);
  }),
);
