import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate } from "node:timers";
import { retry } from "../../mod.ts";
import { errorOf, failWith, onFakeClock } from "../_helpers.ts";

const down = new Error("down");

test("the default waits are a random share of 200 ms, doubled up to a minute", async () => {
  const { random } = Math;
  Math.random = () => 0.25;
  const waits = [];
  const policy = new retry.Retry({ maxRetries: 11, onRetry: ({ wait }) => waits.push(wait) });
  await errorOf(policy.run(failWith(down), { skipWaits: true })).finally(() =>
    Math.random = random
  );
  assert.deepEqual(waits, [50, 100, 200, 400, 800, 1_600, 3_200, 6_400, 12_800, 15_000, 15_000]);
});

test(
  "retries without a wait take no turn of a fake clock, until they look endless",
  onFakeClock(async () => {
    let hasTurned = false;
    setImmediate(() => hasTurned = true);
    const policy = new retry.Retry({ maxRetries: 5_000, retryStrategy: retry.immediate() });
    const retries = await policy.run(({ retryCount }) => {
      if (!hasTurned) throw down;
      return retryCount;
    });
    assert.ok(retries > 1_000, `${retries} retries`);
  }),
);

test("retries without a wait let real timers run after 16 at most", async () => {
  let hasTurned = false;
  setTimeout(() => hasTurned = true, 0);
  const policy = new retry.Retry({ maxRetries: 100, retryStrategy: retry.immediate() });
  const retries = await policy.run(({ retryCount }) => {
    if (!hasTurned) throw down;
    return retryCount;
  });
  assert.ok(retries > 1 && retries <= 17, `${retries} retries`);
});

test("while no time passes, 16 retries without a wait come before a real turn", async () => {
  const { now } = performance;
  const time = performance.now();
  performance.now = () => time;
  let hasTurned = false;
  setTimeout(() => hasTurned = true, 0);
  const policy = new retry.Retry({ maxRetries: 100, retryStrategy: retry.immediate() });
  const retries = await policy.run(({ retryCount }) => {
    if (!hasTurned) throw down;
    return retryCount;
  }).finally(() => performance.now = now);
  assert.equal(retries, 17);
});
