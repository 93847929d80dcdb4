// What an operator is told: whose error it is, and where a run's time went.

import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, logging, Observer, Retry, Timeout, VecObserver } from "../../../mod.ts";
import { delay, failAfter, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";
import { finish } from "../_books.ts";

const fail = failWith(new Error("down"));
const twice =
  (task) => (observer, options) => (watch(observer.run(task)), observer.run(task, options));
const once = (task) => (observer, options) => observer.run(task, options);

const ERRORS = [
  ["TimeoutError", { timeout: 5 }, once(hang)],
  ["TimeoutError", { totalTimeout: 5 }, once(hang)],
  ["TimeoutError", { policies: [new Timeout(5)] }, once(hang)],
  ["RetryError", { maxRetries: 1 }, once(fail)],
  ["RetryError", { policies: [new Retry()] }, once(fail)],
  ["RecoveredPanic", {}, once(() => null.field)],
  ["ControlBreakerError", { control: () => true }, once(hang)],
  ["QueueFullError", { maxConcurrency: 1, maxQueue: 0 }, twice(() => delay(5))],
  ["RateLimitError", { rateLimiter: { limit: 1, interval: 9_000, maxWait: 0 } }, twice(() => {})],
  ["CircuitOpenError", {
    circuitBreaker: { failureThreshold: 1 },
    maxRetries: 1,
    throwLastError: true,
  }, once(fail)],
];

for (const [name, config, run] of ERRORS) {
  test(
    `a ${name} from ${Object.keys(config)[0] ?? "a bug"} names its observer, through outer ones`,
    onFakeClock(async (clock) => {
      for (const [names, source] of [[{ namespace: "shop", subsystem: "db" }, "shop_db"], [{}]]) {
        const inner = new Observer({ ...names, ...config });
        const outer = new Observer({ namespace: "api" });
        const { error } = await finish(clock, outer.run((context) => run(inner, context)));
        assert.deepEqual([error.name, error.source], [name, source]);
      }
    }),
  );
}

test(
  "a task sees whose timeout aborted it, and its own errors are left alone",
  onFakeClock(async (clock) => {
    const outer = new VecObserver({ namespace: "api", labelNames: ["a"], timeout: 5 }).withLabels(
      "1",
    );
    let source;
    const policy = compose(outer, new Observer({ namespace: "db" }));
    await finish(
      clock,
      policy.run(({ signal }) => (signal.onabort = () => source = signal.reason.source, hang())),
    );
    assert.equal(source, "api");
    assert.equal("source" in (await finish(clock, policy.run(fail))).error, false);
  }),
);

test(
  "a log line has its observer's name, and its error has that of the one that made it",
  onFakeClock(async (clock) => {
    const lines = [];
    const write = (_, record) => lines.push(JSON.parse(JSON.stringify(record)));
    const hooks = logging({ debug: write, info: write, warn: write, error: write });
    const db = new Observer({ namespace: "db", maxConcurrency: 1, maxQueue: 0 });
    const api = new Observer({ namespace: "api", hooks });
    await finish(clock, api.run((context) => twice(() => delay(5))(db, context)));
    const [{ source, error }] = lines;
    assert.deepEqual([source, error.source, error.code], ["api", "db", "QUEUE_FULL"]);
  }),
);

test(
  "a settled run says how long it queued, for a slot and for the rate limit, and how long it waited",
  onFakeClock(async (clock) => {
    const settled = [];
    const observer = new Observer({
      ...{ maxConcurrency: 1, maxRetries: 1, retryStrategy: () => 30 },
      rateLimiter: { limit: 1, interval: 100, maxWait: 1_000 },
      hooks: {
        onSettled: ({ queued, waited, duration }) => settled.push([queued, waited, duration]),
      },
    });
    observer.run(() => delay(40));
    await finish(clock, observer.run(failAfter(10, new Error("down"))));
    assert.deepEqual(settled, [[0, 0, 40], [160, 30, 210]]);
  }),
);
