import assert from "node:assert/strict";
import { test } from "node:test";
import { CircuitBreaker, RateLimiter } from "../../../circuit/mod.ts";
import { errorOf, failWith, hang, onFakeClock } from "../../_helpers.ts";

const FRAMES = Error.stackTraceLimit;

async function opened(openTimeout) {
  const breaker = new CircuitBreaker({ failureThreshold: 1, openTimeout });
  await errorOf(breaker.run(failWith(new Error("down"))));
  return breaker;
}

test(
  "a refusal says why, and when to come back if that is known",
  onFakeClock(async (clock) => {
    const limiter = new RateLimiter({ limit: 1, interval: 100 });
    const breaker = await opened(99.5);
    const refusalOf = async (policy) => {
      const { name, message, retryAfterMs } = await errorOf(policy.run(hang));
      return [name, message, retryAfterMs];
    };
    limiter.tryAcquire();
    const open = ["CircuitOpenError", "Refused: the circuit is open", 100];
    assert.deepEqual([await refusalOf(breaker), await refusalOf(breaker)], [open, open]);
    assert.deepEqual(await refusalOf(limiter), [
      "RateLimitError",
      "Refused: the rate limit is reached",
      100,
    ]);

    clock.tick(100);
    breaker.run(hang);

    assert.deepEqual(await refusalOf(breaker), [
      "CircuitOpenError",
      "Refused: the circuit is half-open, and its probes are out",
      undefined,
    ]);
  }),
);

test(
  "a flood of one circuit's refusals takes no stack from another's",
  onFakeClock(async (clock) => {
    const [flooded, other] = [await opened(1_000), await opened(2_000)];
    const seen = [];
    for (const [ms, breaker] of [[0, flooded], [0, flooded], [0, other], [0, other], [1, other]]) {
      clock.tick(ms);
      seen.push(/refusals_test/.test((await errorOf(breaker.run(hang))).stack));
    }
    assert.deepEqual([seen, Error.stackTraceLimit], [[true, false, true, false, true], FRAMES]);
  }),
);
