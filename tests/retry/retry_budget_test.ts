import assert from "node:assert/strict";
import { test } from "node:test";
import { compose } from "../../policy/mod.ts";
import { fatal, Hedge, immediate, Retry, RetryBudget } from "../../retry/mod.ts";
import { failWith, hang, onFakeClock, watch } from "../_helpers.ts";

const down = new Error("down");
const drawingOn = (retryBudget, maxRetries = Infinity) =>
  new Retry({ maxRetries, retryStrategy: immediate(), retryBudget });

test("by default a full budget pays for 100 retries, and five successes for one more", async () => {
  const policy = drawingOn(new RetryBudget());
  await assert.rejects(policy.run(failWith(down)), { reason: "budget", attempts: 101 });
  for (let i = 0; i < 5; i++) await policy.run(() => "done");
  await assert.rejects(policy.run(failWith(down)), { reason: "budget", attempts: 2 });
});

test("policies share a budget, and an empty one still allows first attempts", async () => {
  const budget = new RetryBudget({ capacity: 10 });
  await assert.rejects(drawingOn(budget).run(failWith(down)), { attempts: 3 });
  await assert.rejects(drawingOn(budget).run(failWith(down)), down);
  assert.equal(await drawingOn(budget).run(() => "done"), "done");
});

test("successes fill it no further than its capacity", async () => {
  const budget = new RetryBudget({ capacity: 10, successRefill: 100 });
  await drawingOn(budget).run(({ retryCount }) => retryCount === 0 ? Promise.reject(down) : 0);
  assert.equal(budget.available, 10);
});

test("a retry that is not made costs nothing", async () => {
  const budget = new RetryBudget();
  await assert.rejects(drawingOn(budget).run(failWith(fatal(new Error()))));
  await assert.rejects(drawingOn(budget, 1).run(failWith(down)));
  assert.equal(budget.available, 495);
});

test("ten refills of 0.1 pay for a retry of 1", async () => {
  const policy = drawingOn(new RetryBudget({ capacity: 1, retryCost: 1, successRefill: 0.1 }));
  await assert.rejects(policy.run(failWith(down)), { attempts: 2 });
  for (let i = 0; i < 10; i++) await policy.run(() => "done");
  await assert.rejects(policy.run(failWith(down)), { attempts: 2 });
});

test(
  "hedges draw on their own budget, or on that of the Retry around them",
  onFakeClock(async (clock) => {
    for (
      const make of [
        (retryBudget) => new Hedge({ delay: 10, maxHedges: 9, retryBudget }),
        (budget) => compose(drawingOn(budget), new Hedge({ delay: 10, maxHedges: 9 })),
      ]
    ) {
      let calls = 0;
      const run = watch(make(new RetryBudget({ capacity: 10 })).run(() => (calls++, hang())));
      await clock.tickAsync(1_000);
      assert.deepEqual([calls, run.status], [3, "pending"]);
    }
  }),
);

test("a success refills a budget once, however many policies draw on it", async () => {
  const retryBudget = new RetryBudget({ capacity: 5 });
  await assert.rejects(drawingOn(retryBudget).run(failWith(down)));
  await compose(drawingOn(retryBudget), new Hedge({ delay: 1_000, retryBudget })).run(() => "done");
  assert.equal(retryBudget.available, 1);
});

test("bad budgets are refused", () => {
  assert.throws(() => new RetryBudget({ capacity: -1 }), {
    name: "RangeError",
    message: /"capacity"/,
  });
  assert.throws(() => new RetryBudget({ retryCost: "5" }), {
    name: "TypeError",
    message: /"retryCost"/,
  });
  assert.throws(() => drawingOn({ capacity: 5 }), /"retryBudget" must be a RetryBudget/);
});
