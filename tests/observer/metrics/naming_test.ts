import assert from "node:assert/strict";
import { test } from "node:test";
import { Observer } from "../../../observer/mod.ts";
import { fakeMeter } from "../_books.ts";

function instrumentsOf(options) {
  const meter = fakeMeter();
  new Observer({ metrics: ["successes"], ...options }).exportTo(meter);
  return meter.instruments;
}

function assertTakes(optionsWith, good, bad, name = "RangeError") {
  for (const value of good) new Observer(optionsWith(value));
  for (const value of bad) {
    assert.throws(() => new Observer(optionsWith(value)), { name }, `${value}`);
  }
}

test("a prefix is letters, digits and underscores, and begins with no digit", () => {
  const bad = ["-a", "a-", "a b", "é", "1a"];
  assertTakes((namespace) => ({ namespace }), ["", "a", "_", "web2", "A_b"], bad);
  assertTakes((subsystem) => ({ subsystem }), ["", "web2"], bad);
  assert.equal(instrumentsOf({ namespace: "a", subsystem: "2fa" })[0].name, "a.2fa.successes");
  assert.equal(instrumentsOf({ namespace: "", subsystem: "" })[0].name, "sentinel.successes");
});

test("a label's name is one that Prometheus takes, and that no metric here has", () => {
  assertTakes(
    (name) => ({ constLabels: { [name]: "x" } }),
    ["a", "_a", "a__b", "a1", "level", "role", "rejected_by_us", "not_rejected_by"],
    ["", "1a", "__a", "-a", "a-", "le", "rejected_by"],
  );
});

test("buckets rise from 0 or more, and an empty list is none", () => {
  const withBuckets = (durationBuckets) => ({ durationBuckets });
  assertTakes(withBuckets, [[0], [0, 1, 2]], [[-1], [-1, 1], [0, 2, 1], [0, 0], [1, NaN]]);
  assertTakes(withBuckets, [], [1, "1", [1, "2"], new Set([1]), Array(1)], "TypeError");
  assert.deepEqual(instrumentsOf({ metrics: ["durations"], durationBuckets: [] }), []);
});

test("each histogram has its own option's buckets, but for Infinity", () => {
  const instruments = instrumentsOf({
    metrics: ["durations", "runSeconds", "queueSeconds"],
    durationBuckets: [1, Infinity],
    runBuckets: [2, 3],
  });
  assert.deepEqual(instruments.map(({ advice }) => advice.explicitBucketBoundaries), [[1], [2, 3], [
    2,
    3,
  ]]);
});

test("a description is well-formed text, and an empty one is the default", () => {
  const helpFor = (description) => instrumentsOf({ description })[0].description;
  assert.match(helpFor(""), / of tasks /);
  assert.match(helpFor("🍵"[0] + "🍵" + "🍵"[1]), / of \ufffd🍵\ufffd /);
});
