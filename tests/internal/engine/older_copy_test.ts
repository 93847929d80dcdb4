// A dependency may still bring version 0.1 into the process.

import assert from "node:assert/strict";
import { test } from "node:test";
import * as today from "../../../mod.ts";
import { errorOf, hang, onFakeClock, via, watch } from "../../_helpers.ts";
import * as older from "./_older_copy.js";

const wrapsTask = (policy) => ({
  run: (task, options) => policy.run((each) => task(each), options),
});

for (const [name, a, b] of [["0.1 in today's", today, older], ["today's in 0.1", older, today]]) {
  for (const [how, wrap] of Object.entries({ directly: (policy) => policy, via, wrapsTask })) {
    test(
      `${name} composition retries and times out: ${how}`,
      onFakeClock(async (clock) => {
        const again = wrap(new b.Retry({ retryStrategy: () => 5 }));
        const policy = a.compose(
          new a.Timeout(1_000),
          again,
          new a.Timeout(10),
          wrap(new b.Timeout(50)),
        );
        const signals = [];
        const run = watch(policy.run(({ signal, retryCount, key }) => {
          signals.push(signal);
          return retryCount < 2 ? hang() : key;
        }, { key: "k" }));
        await clock.tickAsync(30);
        assert.equal(run.value, "k");
        assert.deepEqual(signals.map((signal) => signal.aborted), [true, true, false]);
        assert.equal(clock.countTimers(), 0);
      }),
    );
  }

  test(
    `${name} run follows a context, a copy of it and its signal`,
    onFakeClock(async (clock) => {
      const signals = [];
      const task = ({ signal }) => (signals.push(signal), hang());
      watch(
        new a.Timeout(10).run((context) =>
          Promise.all(
            [context, { ...context }, { signal: context.signal }].map((options) =>
              new b.Timeout(50).run(task, options)
            ),
          )
        ),
      );
      await clock.tickAsync(10);
      assert.deepEqual(signals.map((signal) => signal.reason?.timeout), [10, 10, 10]);
    }),
  );

  test(`${name} run inherits once`, async () => {
    let calls = 0;
    const task = () => Promise.reject(new Error(`call ${++calls}`));
    await errorOf(
      a.compose().run((context) => new b.Retry().run(task, { ...context }), { once: true }),
    );
    assert.equal(calls, 1);
  });
}

test("a composition of 0.1 runs today's Observer, which takes a budget of 0.1", async () => {
  const retryBudget = new older.RetryBudget();
  const observer = new today.Observer({ maxRetries: 1, retryBudget });
  const task = ({ retryCount }) => retryCount || Promise.reject(new Error("down"));
  assert.equal(await older.compose(new older.Timeout(1_000), observer).run(task), 1);
  assert.deepEqual([observer.snapshot().retries, retryBudget.available], [1, 496]);
});
