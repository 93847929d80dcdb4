// What an export asks of a meter, call by call. export_to_test.ts has the real SDK.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Observer, VecObserver } from "../../../observer/mod.ts";
import { delay, onFakeClock } from "../../_helpers.ts";
import { fakeMeter, finish } from "../_books.ts";

const ok = () => "ok";
const TIMED = { metrics: ["durations"], durationBuckets: [1] };

test(
  "stopping one meter leaves another's durations coming",
  onFakeClock(async (clock) => {
    const observer = new Observer({ ...TIMED, constLabels: { zone: "eu" } });
    const meters = [fakeMeter(), fakeMeter()];
    const stops = meters.map((meter) => observer.exportTo(meter));
    for (const [i, ms] of [250, 500, 750].entries()) {
      await finish(clock, observer.run(() => delay(ms)));
      stops[i]?.();
    }
    const [first, second] = [[0.25, { zone: "eu" }], [0.5, { zone: "eu" }]];
    assert.deepEqual(meters.map(({ instruments }) => instruments[0].read()), [[first], [
      first,
      second,
    ]]);
  }),
);

test("a stop ends every instrument, and an old stop doesn't touch a later export", async () => {
  const observer = new Observer({
    metrics: ["successes", "runSeconds", "queueSeconds"],
    runBuckets: [1],
  });
  const meter = fakeMeter();
  const stop = observer.exportTo(meter);
  stop();
  observer.exportTo(meter);
  stop();
  observer.exportTo(meter);

  await observer.run(ok);

  assert.deepEqual(meter.instruments.map(({ read }) => read().length), [0, 0, 0, 1, 1, 1]);
});

test("a feature that comes and goes has one instrument, with a value while it is there", () => {
  const observer = new Observer({ metrics: ["inFlight", "concurrencyLimit", "circuitState"] });
  const meter = fakeMeter();
  observer.exportTo(meter);
  const valuesWith = (config) => {
    observer.useConfig(config);
    return meter.instruments.map(({ read }) => read().map(([value]) => value));
  };
  assert.deepEqual(valuesWith({ maxConcurrency: 3 }), [[0], [3]]);
  assert.deepEqual(valuesWith({ maxConcurrency: 4, circuitBreaker: {} }), [[0], [4], [0]]);
  assert.deepEqual(valuesWith({}), [[0], [], []]);
  assert.deepEqual(valuesWith({ maxConcurrency: 5, circuitBreaker: {} }), [[0], [5], [0]]);
});

test("reset ends the durations of a vector's children, and new children have theirs", async () => {
  const vector = new VecObserver({ ...TIMED, labelNames: ["host"] });
  const meter = fakeMeter();
  const old = vector.withLabels("old");
  vector.exportTo(meter);
  vector.reset();
  for (const child of [old, vector.withLabels("new")]) await child.run(ok);
  assert.deepEqual(meter.instruments[0].read().map(([, labels]) => labels), [{ host: "new" }]);
});
