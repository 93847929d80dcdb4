import fc from "fast-check";
import assert from "node:assert/strict";
import { test } from "node:test";
import { CircuitBreaker } from "../../../circuit/mod.ts";
import { RateLimitError } from "../../../policy/mod.ts";
import { deferred, onFakeClock } from "../../_helpers.ts";

/** The breaker as the manual tells it: it keeps every call, and works each answer out afresh. */
class Model {
  time = 0;

  constructor(options) {
    this.options = options;
    this.enter("closed");
  }

  enter(state, until) {
    this.stay = { state, until, calls: [], probes: [] };
  }

  get state() {
    if (this.stay.state === "open" && this.time >= this.stay.until) this.enter("halfOpen");
    return this.stay.state;
  }

  admit() {
    if (this.state === "open") return undefined;
    const { halfOpenMax, openTimeout, probeTimeout = openTimeout } = this.options;
    const call = { stay: this.stay, start: this.time };
    if (this.state === "closed") return call;
    const out = this.stay.probes.filter((probe) =>
      !probe.ended && this.time < probe.start + probeTimeout
    );
    if (out.length >= halfOpenMax) return undefined;
    this.stay.probes.push(call);
    return call;
  }

  end(call, outcome) {
    call.ended = true;
    if (call.stay !== this.stay || !["success", "failure"].includes(outcome)) return;
    const { slowCallAfter = Infinity, openTimeout, successThreshold } = this.options;
    const failed = outcome === "failure" || this.time - call.start > slowCallAfter;
    const count = this.stay.calls.push({ failed, time: this.time });
    if (this.state === "closed" ? this.trips() : failed) {
      this.enter("open", this.time + openTimeout);
    } else if (this.state === "halfOpen" && count >= successThreshold) this.enter("closed");
  }

  trips() {
    const { failureThreshold, period, failureRate: rate } = this.options;
    const recent = (count, period) =>
      period
        ? this.stay.calls.filter(({ time }) => this.time - time < period)
        : this.stay.calls.slice(-count);
    const failures = (calls) => calls.filter((call) => call.failed).length;
    if (!rate) return failures(recent(failureThreshold, period)) >= failureThreshold;
    const calls = recent(rate.calls, rate.period);
    return calls.length >= rate.minimumCalls && failures(calls) / calls.length >= rate.threshold;
  }
}

const upTo = (max, min = 1) => fc.integer({ min, max });
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const share = { threshold: fc.constantFrom(0.25, 0.5, 1), minimumCalls: upTo(3) };

const options = fc.tuple(
  fc.oneof(
    fc.record({ failureThreshold: upTo(3), period: maybe(upTo(60)) }),
    fc.record({ failureRate: fc.record({ ...share, calls: upTo(6, 3) }) }),
    fc.record({ failureRate: fc.record({ ...share, period: upTo(60) }) }),
  ),
  fc.record({
    openTimeout: upTo(30),
    probeTimeout: maybe(upTo(30)),
    slowCallAfter: maybe(upTo(40)),
    halfOpenMax: upTo(3),
    successThreshold: upTo(3),
  }),
).map(([trip, rest]) => ({ ...trip, ...rest }));

const outcome = fc.constantFrom(
  "success",
  "success",
  "failure",
  "failure",
  "abort",
  "ignored",
  "refused",
);
const step = fc.oneof(
  { weight: 12, arbitrary: fc.constant(["start"]) },
  { weight: 12, arbitrary: fc.tuple(fc.constant("end"), fc.nat(5), outcome) },
  { weight: 6, arbitrary: fc.tuple(fc.constant("tick"), upTo(15)) },
  { weight: 1, arbitrary: fc.constantFrom(["reset"], ["reset"], ["isolate"]) },
);

async function compare(clock, options, steps, statesSeen) {
  const breaker = new CircuitBreaker({ ...options, shouldTrip: (error) => error !== "ignored" });
  const model = new Model(options);
  const open = [];
  const actions = {
    start() {
      const [task, controller] = [deferred(), new AbortController()];
      let admitted = false;
      const run = breaker.run(() => (admitted = true, task.promise), { signal: controller.signal })
        .catch(() => {});
      const call = model.admit();
      assert.equal(admitted, call !== undefined);
      if (admitted) open.push({ task, controller, run, call });
    },
    async end(index, outcome) {
      if (open.length === 0) return;
      const [{ task, controller, run, call }] = open.splice(index % open.length, 1);
      if (outcome === "success") task.resolve();
      else if (outcome === "abort") controller.abort();
      else task.reject(outcome === "refused" ? new RateLimitError() : outcome);
      await run;
      model.end(call, outcome);
    },
    tick: (ms) => (clock.tick(ms), model.time += ms),
    reset: () => (breaker.reset(), model.enter("closed")),
    isolate: () => (breaker.isolate(), model.enter("open", Infinity)),
  };
  for (const [action, ...args] of steps) {
    await actions[action](...args);
    assert.equal(breaker.state, model.state);
    statesSeen.add(model.state);
  }
}

test(
  "the breaker agrees with a reference model on any schedule",
  onFakeClock(async (clock) => {
    const statesSeen = new Set();
    const property = fc.asyncProperty(
      options,
      fc.array(step, { maxLength: 120, size: "max" }),
      (options, steps) => compare(clock, options, steps, statesSeen),
    );
    await fc.assert(property, { seed: 1, numRuns: 400 });
    assert.equal(statesSeen.size, 3);
  }),
);
