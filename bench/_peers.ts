// What users write today in Sentinel's place.

import * as cockatiel from "cockatiel";
import * as Effect from "effect/Effect";
import * as Semaphore from "effect/Semaphore";
// @ts-types="./_opossum.d.ts"
import Opossum from "opossum";
import { Counter, Gauge, Histogram, Registry } from "prom-client";

export const BUCKETS = [0.005, 0.01, 0.05, 0.25, 1, 5];
export const LABEL_NAMES = ["service", "method"] as const;
export const LABELS = { service: "users", method: "get" };
export const LIMIT = 1_000;
export const TIMEOUT = 2_000;
export const HOUR = 3_600_000;

type Work = (context: { signal: AbortSignal }) => Promise<unknown>;

/** A gauge, a counter for each outcome and a histogram around a call. */
export function promClientByHand(): (call: () => Promise<unknown>) => Promise<unknown> {
  const common = { help: "-", labelNames: LABEL_NAMES, registers: [new Registry()] };
  const inFlight = new Gauge({ ...common, name: "in_flight" });
  const successes = new Counter({ ...common, name: "successes_total" });
  const failures = new Counter({ ...common, name: "failures_total" });
  const durations = new Histogram({ ...common, name: "durations_seconds", buckets: BUCKETS });
  return async (call) => {
    inFlight.inc(LABELS);
    const start = performance.now();
    try {
      const value = await call();
      successes.inc(LABELS);
      return value;
    } catch (error) {
      failures.inc(LABELS);
      throw error;
    } finally {
      durations.observe(LABELS, (performance.now() - start) / 1_000);
      inFlight.dec(LABELS);
    }
  };
}

export function cockatielRetry(): cockatiel.RetryPolicy {
  return cockatiel.retry(cockatiel.handleAll, { maxAttempts: 3 });
}

export function cockatielBreaker(failures: number): cockatiel.CircuitBreakerPolicy {
  const breaker = new cockatiel.ConsecutiveBreaker(failures);
  return cockatiel.circuitBreaker(cockatiel.handleAll, { halfOpenAfter: HOUR, breaker });
}

/** By default cockatiel aborts the task's signal after a success too, which is much of its cost. */
export function cockatielStack(abortOnReturn = true): (work: Work) => Promise<unknown> {
  const counted = promClientByHand();
  const policy = cockatiel.wrap(
    cockatiel.bulkhead(LIMIT, Infinity),
    cockatielRetry(),
    cockatielBreaker(5),
    cockatiel.timeout(TIMEOUT, { strategy: cockatiel.TimeoutStrategy.Aggressive, abortOnReturn }),
  );
  return (work) => counted(() => policy.execute(work));
}

/** The least that a wrapper costs which can be rejected from outside: one promise of its own. */
export function leastWrapper(work: () => Promise<unknown>): Promise<unknown> {
  return new Promise((resolve, reject) => work().then(resolve, reject));
}

export function effectRetry(work: () => Promise<unknown>): Promise<unknown> {
  return Effect.runPromise(Effect.retry(Effect.tryPromise(work), { times: 3 }));
}

/** The limit, retries and timeout of the stack. Effect has no circuit breaker. */
export function effectStack(): (work: () => Promise<unknown>) => Promise<unknown> {
  const counted = promClientByHand();
  const limited = Semaphore.makeUnsafe(LIMIT).withPermits(1);
  return (work) => {
    const attempt = Effect.timeout(Effect.tryPromise(work), TIMEOUT);
    return counted(() => Effect.runPromise(limited(Effect.retry(attempt, { times: 3 }))));
  };
}

export function opossum(options: object): (work: () => Promise<unknown>) => Promise<unknown> {
  const breaker = new Opossum((work) => work(), { resetTimeout: HOUR, ...options });
  return (work) => breaker.fire(work);
}

/** The series that `children` labelled observers export, held in prom-client's own metrics. */
export function promClientSeries(children: number): Registry {
  const registry = new Registry();
  const common = { help: "-", labelNames: ["id"], registers: [registry] };
  const gauges = ["in_flight", "pending_total", "abandoned"]
    .map((name) => new Gauge({ ...common, name: `sentinel_${name}` }));
  const counters = [
    "successes",
    "failures",
    "errors",
    "panics",
    "timeouts",
    "retries",
    "cancellations",
  ]
    .map((name) => new Counter({ ...common, name: `sentinel_${name}_total` }));
  const labelNames = ["id", "rejected_by"];
  const rejections = new Counter({ ...common, labelNames, name: "sentinel_rejections_total" });
  const durations = new Histogram({
    ...common,
    name: "sentinel_durations_seconds",
    buckets: BUCKETS,
  });
  for (let i = 0; i < children; i++) {
    const id = String(i);
    for (const metric of [...gauges, ...counters]) metric.inc({ id }, 0);
    for (const by of ["control", "queue", "rate_limit", "circuit"]) {
      rejections.inc({ id, rejected_by: by }, 0);
    }
    durations.zero({ id });
  }
  return registry;
}
