// Random configs under random schedules. The seed is fixed; SENTINEL_SEED and SENTINEL_RUNS explore.

import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import fc from "fast-check";
import { circuit, Observer, retry } from "../../../mod.ts";
import { onFakeClock } from "../../_helpers.ts";

const PARAMETERS = {
  seed: Number(process.env.SENTINEL_SEED ?? 20_261),
  numRuns: Number(process.env.SENTINEL_RUNS ?? 400),
};
const PERMITS = 2;

const ms = fc.constantFrom(0, 1, 5, 10, 20, 50);
const upTo = (max, min = 0) => fc.integer({ min, max });
const some = (fields) => fc.record(fields, { requiredKeys: [], noNullPrototype: true });
const all = (fields) => fc.record(fields, { noNullPrototype: true });

const configs = some({
  timeout: ms,
  totalTimeout: fc.constantFrom(10, 30, 100),
  cancellation: fc.constantFrom("abandon", "cooperative"),
  maxRetries: upTo(3),
  retryStrategy: fc.constantFrom(0, 5, 20, 500, 5_000).map(retry.constant),
  maxConcurrency: upTo(3),
  maxQueue: upTo(3),
  queueTimeout: ms,
  circuitBreaker: all({ failureThreshold: upTo(4, 1), openTimeout: ms }),
  rateLimiter: all({ limit: upTo(3, 1), interval: fc.constantFrom(10, 50), maxWait: ms }),
  hedge: all({ delay: ms, maxHedges: upTo(2) }),
  recoverPanics: fc.boolean(),
  // These are made into options by `World.config`.
  semaphore: fc.constantFrom("shared", "behind a user's policy"),
  stopEvery: upTo(6, 2),
  hasPolicies: fc.boolean(),
});

const attempts = all({
  ending: fc.constantFrom("success", "success", "failure", "failure", "panic", "hang"),
  after: fc.option(ms, { nil: "sync" }),
  heedsSignal: fc.boolean(),
});

const runs = all({
  attempts: fc.array(attempts, { minLength: 1, maxLength: 3 }),
  options: fc.oneof(
    fc.constant({}),
    some({ timeout: ms, maxRetries: upTo(2), once: fc.boolean() }),
  ),
});

const steps = fc.oneof(
  { weight: 20, arbitrary: all({ start: runs }) },
  { weight: 10, arbitrary: all({ tick: ms }) },
  { weight: 4, arbitrary: all({ microtasks: upTo(8, 1) }) },
  { weight: 4, arbitrary: all({ abort: upTo(30) }) },
  { weight: 3, arbitrary: all({ useConfig: configs }) },
  { weight: 1, arbitrary: all({ shutdown: some({ timeout: ms }) }) },
);

/** An observer, and what can be known of it from outside. */
class World {
  runs = [];
  shutdowns = [];
  /** What hooks and tasks found wrong. They can't throw it: the observer would swallow it. */
  faults = [];
  /** Ends each task that is still running. */
  running = new Set();
  semaphore = new circuit.Semaphore(PERMITS, { maxQueue: 4 });
  told = { rejections: 0 };

  constructor(clock, config, withHooks) {
    this.clock = clock;
    this.withHooks = withHooks;
    this.observer = new Observer(this.config(config));
    this.previous = this.observer.snapshot();
  }

  config(given) {
    const { semaphore, stopEvery, hasPolicies, ...config } = this.current = given;
    let asked = 0;
    const limit = config.maxConcurrency || Infinity;
    // A run admitted under the old limit may still be on its way to its task.
    this.limit = this.runs.some((run) => !run.outcome) ? Math.max(this.limit, limit) : limit;
    const usersOwn = { run: (task, options) => this.semaphore.run(task, options) };
    return {
      ...config,
      semaphore: semaphore && (semaphore === "shared" ? this.semaphore : usersOwn),
      control: stopEvery && (() => ++asked % stopEvery === 0),
      policies: hasPolicies ? [{ run: (task, context) => task(context) }] : undefined,
      hooks: this.withHooks ? this.hooks() : undefined,
    };
  }

  hooks() {
    const checking = (hook) => (event) => {
      hook(event.metadata.run, event);
      this.checkBooks();
    };
    return {
      onAttempt: checking((run) => run.begun++),
      onAttemptEnd: checking((run) => run.ended++),
      onRetry: checking(() => {}),
      onRejected: checking(() => this.told.rejections++),
      onSettled: checking((run, { outcome }) => run.told.push(outcome)),
      onCallbackError: (error) => this.faults.push(error),
    };
  }

  start({ attempts, options }) {
    const config = this.current;
    const tries = 1 + (options.maxRetries ?? config.maxRetries ?? 0);
    const run = {
      controller: new AbortController(),
      maxCalls: options.once ? 1 : tries * (1 + (config.hedge?.maxHedges ?? 0)),
      needsPermit: config.semaphore !== undefined,
      calls: 0,
      begun: 0,
      ended: 0,
      told: [],
    };
    this.runs.push(run);
    const { signal } = run.controller;
    const task = (context) => {
      try {
        this.checkCall(run);
      } catch (error) {
        this.faults.push(error);
      }
      return this.perform(attempts[run.calls++ % attempts.length], context);
    };
    this.observer.run(task, { ...options, signal, metadata: { run } }).then(
      () => run.outcome = "success",
      (error) => run.outcome = signal.aborted && error === signal.reason ? "cancelled" : "failure",
    );
  }

  perform({ ending, after, heedsSignal }, context) {
    const result = () => {
      if (ending !== "success") throw ending === "panic" ? "bug" : new Error("failure");
    };
    if (after === "sync" && ending !== "hang") return result();
    return new Promise((resolve) => {
      const end = () => {
        clearTimeout(timer);
        this.running.delete(end);
        resolve();
      };
      const timer = ending === "hang" ? undefined : setTimeout(end, after);
      this.running.add(end);
      if (heedsSignal) context.signal.addEventListener("abort", end);
    }).then(result);
  }

  abort(index) {
    const unsettled = this.runs.filter((run) => !run.outcome);
    unsettled[index % unsettled.length]?.controller.abort(new Error("aborted"));
  }

  async take(step) {
    if ("start" in step) this.start(step.start);
    if ("tick" in step) await this.clock.tickAsync(step.tick).then(() => this.checkTimers());
    if ("abort" in step) this.abort(step.abort);
    if ("useConfig" in step) this.observer.useConfig(this.config(step.useConfig));
    if ("shutdown" in step) this.shutdowns.push(this.observer.shutdown(step.shutdown));
    for (let i = 0; i < (step.microtasks ?? 0); i++) await undefined;
    this.checkBooks();
    assert.deepEqual(this.faults, []);
  }

  checkCall(run) {
    assert.equal(run.outcome, undefined, "a task was called after its run settled");
    assert.ok(!run.controller.signal.aborted, "a task was called after its abort");
    assert.equal(this.shutdowns.length, 0, "a task was called after a shutdown");
    assert.ok(run.calls < run.maxCalls, "too many attempts");
    assert.ok(!run.needsPermit || this.semaphore.available < PERMITS, "ran without a permit");
    if (run.calls === 0) {
      assert.ok(this.observer.snapshot().inFlight <= this.limit, "over the limit");
    }
  }

  checkBooks() {
    const books = this.observer.snapshot();
    const { successes, failures, cancellations, inFlight, pending } = books;
    assert.equal(successes + failures + cancellations + inFlight + pending, this.runs.length);
    for (const [key, value] of Object.entries(books)) {
      const isGauge = ["inFlight", "pending", "abandoned", "circuitState"].includes(key);
      assert.ok(value >= (isGauge ? 0 : this.previous[key] ?? 0), `${key} fell to ${value}`);
    }
    assert.ok(books.errors >= failures, "a run failed without an error");
    assert.ok(books.errors >= books.panics + books.timeouts, "an error is of two kinds");
    this.previous = books;
  }

  /** Fires the timers one by one and then ends hung tasks, until nothing moves. */
  async drain() {
    while (true) {
      await this.take({ tick: 0 });
      if (this.clock.countTimers() > 0) await this.clock.nextAsync();
      else if (this.running.size === 0) return;
      else for (const end of [...this.running]) end();
    }
  }

  checkTimers() {
    if (this.running.size > 0 || this.runs.some((run) => !run.outcome)) return;
    assert.equal(this.clock.countTimers(), 0, "an idle observer holds a timer");
  }

  async checkEnd() {
    const count = (outcome) => this.runs.filter((run) => run.outcome === outcome).length;
    const books = this.observer.snapshot();
    assert.deepEqual(this.faults, []);
    assert.deepEqual([books.inFlight, books.pending, books.abandoned], [0, 0, 0]);
    assert.deepEqual(
      [books.successes, books.failures, books.cancellations],
      [count("success"), count("failure"), count("cancelled")],
    );
    assert.deepEqual([this.semaphore.available, this.semaphore.pending], [PERMITS, 0]);
    if (this.withHooks) {
      for (const run of this.runs) {
        assert.deepEqual([run.told, run.ended], [[run.outcome], run.begun]);
      }
      assert.equal(books.rejections, this.told.rejections);
    }
    await Promise.all([this.observer.idle(), ...this.shutdowns]);
    if (this.shutdowns.length === 0) await this.checkSlotsAreBack();
  }

  async checkSlotsAreBack() {
    this.observer.useConfig({ maxConcurrency: 2, maxQueue: 0 });
    const results = await Promise.all([1, 2, 3].map(() => this.observer.tryRun(() => "ok")));
    assert.deepEqual(results.map(({ ok }) => ok), [true, true, false]);
  }
}

for (const withHooks of [true, false]) {
  test(`${withHooks ? "with" : "without"} hooks, runs settle once, books balance and nothing is left`, async () => {
    const schedules = fc.array(steps, { maxLength: 40, size: "max" });
    const first = fc.oneof({ weight: 9, arbitrary: configs }, fc.constant({}));
    const property = fc.asyncProperty(
      first,
      schedules,
      (config, schedule) =>
        onFakeClock(async (clock) => {
          const world = new World(clock, config, withHooks);
          for (const step of schedule) await world.take(step);
          await world.drain();
          await world.checkEnd();
        })(),
    );
    await fc.assert(property, PARAMETERS);
  });
}

test("no attempt passes a sliding window, whatever retries and hedges do", async () => {
  const schedules = fc.array(fc.tuple(runs, ms), { maxLength: 20, size: "max" });
  const property = fc.asyncProperty(
    configs,
    upTo(4, 1),
    schedules,
    (config, limit, schedule) =>
      onFakeClock(async (clock) => {
        const rateLimiter = { algorithm: "slidingWindow", limit, interval: 50, maxWait: 60 };
        const world = new World(clock, { ...config, rateLimiter }, false);
        const starts = [];
        const perform = world.perform.bind(world);
        world.perform = (...args) => (starts.push(clock.now), perform(...args));
        for (const [start, tick] of schedule) await world.take({ start, tick });
        await world.drain();
        starts.slice(limit).forEach((time, i) => assert.ok(time - starts[i] >= 50, `${starts}`));
      })(),
  );
  await fc.assert(property, { ...PARAMETERS, numRuns: Math.ceil(PARAMETERS.numRuns / 3) });
});
