import fc from "fast-check";
import assert from "node:assert/strict";
import { test } from "node:test";
import * as retry from "../../retry/mod.ts";

const { constant, exponential, forgoAttempts, linear, STOP, useDelays, withLimit } = retry;
const { decorrelatedJitter, withFullJitter, withJitter, withProportionalJitter } = retry;

const firstFive = (wait) => [1, 2, 3, 4, 5].map((n) => wait(n));

/** What `wait` gives when chance is at its least, in the middle and at its most. */
function range(wait) {
  const { random } = Math;
  try {
    return [0, 0.5, 1].map((chance) => (Math.random = () => chance, wait()));
  } finally {
    Math.random = random;
  }
}

const COMBINATORS = [
  (wait) => withLimit(1_000, wait),
  (wait) => forgoAttempts(0, wait),
  (wait) => withJitter(10, wait),
  withFullJitter,
  (wait) => withProportionalJitter(1, wait),
];

test("the plain waits follow their formulas", () => {
  assert.deepEqual(firstFive(retry.immediate()), [0, 0, 0, 0, 0]);
  assert.deepEqual(firstFive(constant(7)), [7, 7, 7, 7, 7]);
  assert.deepEqual(firstFive(linear(10)), [10, 20, 30, 40, 50]);
  assert.deepEqual(firstFive(exponential(100)), [100, 200, 400, 800, 1_600]);
  assert.deepEqual(firstFive(exponential(10, { factor: 3, max: 200 })), [10, 30, 90, 200, 200]);
  assert.deepEqual(firstFive(withLimit(25, linear(10))), [10, 20, 25, 25, 25]);
  assert.deepEqual(firstFive(forgoAttempts(2, exponential(10))), [0, 0, 10, 20, 40]);
});

test("retries 1,025 and 10,000 still wait the cap", () => {
  for (const n of [1_025, 10_000]) {
    assert.equal(exponential(100)(n), 60_000);
    assert.equal(exponential(0)(n), 0);
    assert.ok(Number.isFinite(exponential(100, { max: Infinity })(n)));
  }
});

test("the default cap is never below the base", () => {
  assert.deepEqual([1, 2].map((n) => exponential(90_000)(n)), [90_000, 90_000]);
});

test("useDelays repeats its last delay, and keeps a copy of the list", () => {
  const delays = [5, 0, 9];
  const wait = useDelays(delays);
  delays.fill(1);
  assert.deepEqual(firstFive(wait), [5, 0, 9, 9, 9]);
  assert.equal(useDelays([5, STOP])(2), STOP);
});

test("each jitter spans its range", () => {
  assert.deepEqual(range(() => withJitter(10, constant(100))(1)), [100, 105, 110]);
  assert.deepEqual(range(() => withFullJitter(constant(100))(1)), [0, 50, 100]);
  assert.deepEqual(range(() => withProportionalJitter(0.25, constant(100))(1)), [75, 100, 125]);
  assert.deepEqual(range(() => decorrelatedJitter(10, 1_000)(1)), [10, 20, 30]);
  assert.deepEqual(range(() => decorrelatedJitter(10, 200)(2, undefined, 100)), [10, 155, 200]);
  assert.deepEqual(range(() => decorrelatedJitter(10, 200)(2, undefined, 0)), [10, 20, 30]);
});

test("every combinator passes its arguments in and STOP out", () => {
  for (const combine of COMBINATORS) {
    let given;
    assert.equal(combine((...args) => (given = args, STOP))(3, "error", 40), -1);
    assert.deepEqual(given, [3, "error", 40]);
  }
});

test("no stack of combinators gives a negative wait or NaN", () => {
  const bases = [
    constant(0),
    constant(Infinity),
    linear(3),
    exponential(1),
    decorrelatedJitter(1, 9),
  ];
  const property = fc.property(
    fc.constantFrom(...bases),
    fc.array(fc.constantFrom(...COMBINATORS), { maxLength: 4 }),
    fc.integer({ min: 1, max: 1e6 }),
    (base, combinators, n) => {
      const wait = combinators.reduce((inner, combine) => combine(inner), base);
      assert.ok(range(() => wait(n)).every((ms) => ms >= 0));
    },
  );
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("bad arguments are refused when the wait is made", () => {
  for (
    const [make, name, message] of [
      [() => constant("100"), "TypeError", /"ms" must be .*got "100"/],
      [() => linear(-1), "RangeError", /"ms"/],
      [() => exponential(NaN), "RangeError", /"base"/],
      [() => exponential(1, { factor: 0.5 }), "RangeError", /"factor"/],
      [() => exponential(1, { maximum: 5 }), "TypeError", /unknown option "maximum"/],
      [() => useDelays([]), "RangeError", /must not be empty/],
      [() => useDelays([1, -2]), "RangeError", /got \[1, -2\]/],
      [() => withLimit(constant(1), 5), "TypeError", /"limit"/],
      [() => withJitter(5, 100), "TypeError", /"wait" must be a function/],
      [() => withProportionalJitter(30, constant(1)), "RangeError", /"fraction"/],
      [() => forgoAttempts(1.5, constant(1)), "RangeError", /"count"/],
      [() => decorrelatedJitter(100, 50), "RangeError", /"max"/],
    ]
  ) assert.throws(make, { name, message });
});
