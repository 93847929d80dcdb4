// The rules by which a closed circuit opens, each at its edge.

import assert from "node:assert/strict";
import { test } from "node:test";
import { CircuitBreaker } from "../../../circuit/mod.ts";
import { failWith, onFakeClock } from "../../_helpers.ts";

/** "x" is a failure, "." a success, a number so many ms, and "|" a save and a restore. */
async function stateAfter(clock, options, ...script) {
  let breaker = new CircuitBreaker(options);
  for (const step of script.flatMap((part) => typeof part === "string" ? [...part] : part)) {
    assert.equal(breaker.state, "closed", "it opened too soon");
    if (typeof step === "number") clock.tick(step);
    else if (step === "|") breaker = new CircuitBreaker({ ...options, restore: breaker.save() });
    else await breaker.run(step === "x" ? failWith(new Error("down")) : () => 1).catch(() => {});
  }
  return breaker.state;
}

const half = (window) => ({ failureRate: { threshold: 0.5, ...window } });
const all = (window) => ({ failureRate: { threshold: 1, ...window } });
const TWO_A_SECOND = all({ period: 1_000, minimumCalls: 2 });

// Each script opens the circuit at its last call, and not before.
const OPENINGS = {
  "minimumCalls is 10 for a period": [all({ period: 100 }), "xxxxxxxxxx"],
  "minimumCalls is 10 for many calls": [all({ calls: 11 }), "xxxxxxxxxx"],
  "minimumCalls is all of a few calls": [all({ calls: 3 }), "xxx"],
  "a period beside a rate counts 5 failures": [{ ...all({ calls: 20 }), period: 100 }, "x.x.x.x.x"],
  "a rate opens it before the count does": [{ ...half({ calls: 4 }), failureThreshold: 3 }, "x..x"],
  "a count opens it before the rate does": [{ ...half({ calls: 9 }), failureThreshold: 2 }, "x.xx"],
  "a window of calls forgets failures, round after round": [half({ calls: 4 }), "x...x...x..x"],
  "a period forgets failures, round after round": [
    { failureThreshold: 3, period: 10 },
    ...Array(8).fill(["x", 5]).flat(),
    "xx",
  ],
  "a rate forgets old failures": [half({ period: 100, minimumCalls: 3 }), "xx", 100, "..xx"],
  "a rate's period moves in steps of 1%": [TWO_A_SECOND, ".", 9, ".", 991, "xx"],
  "a call after such a step has the whole period": [TWO_A_SECOND, ".", 10, ".", 990, "xx", 10, "x"],
  "failures in a row are saved": [{ failureThreshold: 3 }, "xx.|x|x|x"],
  "failures in a period are saved": [{ failureThreshold: 3, period: 9 }, "x", 5, "x|", 4, "x|x"],
  "a part of a window is saved": [all({ calls: 3 }), "x|x|x"],
  "a window is saved oldest first": [half({ calls: 4 }), "x...|.|x|...|x|..|x"],
  "a window that has just come round is saved": [half({ calls: 4 }), "...x|x"],
  "a rate's period is saved": [half({ period: 100, minimumCalls: 4 }), "..", 50, ".|x|x|x"],
  "a saved rate ages": [half({ period: 100, minimumCalls: 2 }), "...", 60, "x|", 40, "|."],
};

for (const [behaviour, script] of Object.entries(OPENINGS)) {
  test(
    behaviour,
    onFakeClock(async (clock) => assert.equal(await stateAfter(clock, ...script), "open")),
  );
}

test(
  "what a period saves doesn't grow with traffic or with time",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker({
      ...all({ period: 200 }),
      period: 20,
      failureThreshold: 9,
    });
    for (let i = 0; i < 600; i++) {
      await breaker.run(i % 10 ? () => 1 : failWith(new Error("down"))).catch(() => {});
      clock.tick(1);
    }
    const { slices, failureAges } = breaker.save();
    assert.deepEqual([slices.length, failureAges], [100, [20, 10]]);
  }),
);
