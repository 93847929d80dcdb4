// @ts-nocheck: it is untyped, and plain `deno test` loads it.
import {
  AdaptiveLimiter,
  Balancer,
  CircuitBreaker,
  Pacer,
  RateLimiter,
  Semaphore,
  SharedSemaphore,
} from "../../circuit/mod.ts";
import {
  Cache,
  Chaos,
  compose,
  Fallback,
  grpcErrors,
  PerKey,
  sqlErrors,
  StateMachine,
  Timeout,
} from "../../policy/mod.ts";
import { constant, Hedge, immediate, Retry, RetryBudget } from "../../retry/mod.ts";
import { hang } from "../_helpers.ts";
import { occupied } from "./_contract.ts";

const HOUR = 3_600_000;

const rethrow = (error) => Promise.reject(error);

const machine = () => new StateMachine({ state: "on", data: 0, transition: (current) => current });

/** Runs that reach their task only on a second attempt, after `first` has been the first. */
export const secondAttempt = (policy, first = () => rethrow(new Error("first"))) => ({
  run(task, options) {
    let calls = 0;
    return policy.run((context) => calls++ === 0 ? first() : task(context), options);
  },
});

/** A limiter whose whole allowance is spent. */
function spent(options) {
  const limiter = new RateLimiter({ ...options, maxWait: Infinity });
  for (let i = 0; i < options.limit; i++) limiter.tryAcquire();
  return limiter;
}

/** Users' own policies, in the three ways that they are written. */
const passesOptionsOn = { run: async (task, options) => await task(options) };
const delegates = (policy) => ({ run: (task, options) => policy.run(task, options) });
const makesItsOwnContext = {
  run: (task, { signal, key, metadata }) =>
    task({ signal, key, metadata, retryCount: 0, lastError: undefined }),
};

export const subjects = [{
  name: "Timeout",
  create: () => new Timeout(HOUR),
  options: {
    create: ({ ms, ...rest }) => new Timeout(ms, rest),
    valid: { ms: 1 },
    numbers: ["ms"],
  },
}, {
  name: "Fallback",
  create: () => new Fallback(rethrow),
  options: { create: (options) => new Fallback(rethrow, options) },
}, {
  name: "Cache",
  create: () => new Cache({ ttl: HOUR, maxSize: 100 }),
  options: {
    create: (options) => new Cache(options),
    valid: { ttl: 1 },
    numbers: ["ttl", "maxSize", "staleIfError"],
  },
}, {
  name: "StateMachine",
  create: machine,
  waiting: (ms) => occupied(machine(), ms),
  options: {
    create: (options) => new StateMachine(options),
    valid: { state: "on", data: 0, transition: rethrow },
  },
}, {
  name: "Retry",
  create: () => new Retry({ retryStrategy: immediate(), retryBudget: new RetryBudget() }),
  waiting: (ms) => secondAttempt(new Retry({ retryStrategy: constant(ms) })),
  options: { create: (options) => new Retry(options), numbers: ["maxRetries", "maxRetryAfter"] },
}, {
  name: "Hedge",
  create: () => new Hedge({ delay: HOUR }),
  waiting: (delay) => secondAttempt(new Hedge({ delay }), hang),
  options: {
    create: (options) => new Hedge(options),
    valid: { delay: 1 },
    numbers: ["delay", "maxHedges"],
  },
}, {
  name: "Hedge with a learnt delay",
  create: () => new Hedge({ delay: { min: HOUR } }),
  waiting: (ms) => secondAttempt(new Hedge({ delay: { min: ms, max: ms } }), hang),
  options: { create: (delay) => new Hedge({ delay }), numbers: ["quantile", "min", "max"] },
}, {
  name: "Chaos",
  create: () => new Chaos({ rate: 0.5, latency: 0 }),
  waiting: (latency) => new Chaos({ rate: 1, latency }),
  options: {
    create: (options) => new Chaos(options),
    valid: { rate: 1 },
    numbers: ["rate", "latency"],
  },
}, {
  name: "Semaphore",
  create: () => new Semaphore(2, { queueTimeout: HOUR }),
  waiting: (ms) => occupied(new Semaphore(1), ms),
  options: {
    create: ({ permits, ...rest }) => new Semaphore(permits, rest),
    valid: { permits: 1 },
    numbers: ["permits", "maxQueue", "queueTimeout"],
  },
}, {
  name: "AdaptiveLimiter",
  create: () => new AdaptiveLimiter({ queueTimeout: HOUR }),
  waiting: (ms) => occupied(new AdaptiveLimiter({ maxLimit: 1, queueTimeout: 0 }), ms),
  options: {
    create: (options) => new AdaptiveLimiter(options),
    numbers: ["initialLimit", "minLimit", "maxLimit", "maxQueue", "queueTimeout", "maxLatency"],
  },
}, {
  name: "SharedSemaphore",
  create: () => new SharedSemaphore(2),
  waiting: (ms) => occupied(new SharedSemaphore(1), ms),
}, {
  name: "CircuitBreaker",
  create: () => new CircuitBreaker({ failureThreshold: 2, slowCallAfter: HOUR }),
  options: {
    create: (options) => new CircuitBreaker(options),
    numbers: [
      "failureThreshold",
      "period",
      "slowCallAfter",
      "openTimeout",
      "halfOpenMax",
      "successThreshold",
      "probeTimeout",
    ],
  },
}, {
  name: "RateLimiter (token bucket)",
  create: () => new RateLimiter({ limit: 1e6, interval: HOUR }),
  waiting: (ms) => spent({ limit: 1, interval: ms }),
  options: {
    create: (options) => new RateLimiter(options),
    valid: { limit: 1, interval: 1 },
    numbers: ["limit", "interval", "burst", "maxWait", "maxKeys"],
  },
}, {
  name: "RateLimiter (sliding window)",
  create: () => new RateLimiter({ limit: 1e6, interval: 1, algorithm: "slidingWindow" }),
  waiting: (ms) => spent({ limit: 2, interval: ms, algorithm: "slidingWindow" }),
}, {
  name: "Pacer",
  create: () => new Pacer({ minWait: 0, maxWait: 0 }),
  async waiting(ms) {
    const pacer = new Pacer({ minWait: ms, maxWait: ms });
    await pacer.run(() => {});
    return pacer;
  },
  options: {
    create: (options) => new Pacer(options),
    valid: { minWait: 1 },
    numbers: ["minWait", "maxWait", "onSuccess", "onFailure", "jitter"],
  },
}, {
  name: "Balancer",
  create: () => new Balancer(["a", "b"], { backups: () => ["c"] }),
  options: { create: (options) => new Balancer(["a"], options) },
}, {
  name: "PerKey",
  create: () => new PerKey(() => new Semaphore(50), { maxKeys: 2_000 }),
  // Each run of the test of the heap has a key of its own, and more at once would be refused.
  load: 2_000,
  waiting: (ms) => occupied(new PerKey(() => new Semaphore(1)), ms),
  options: { create: (options) => new PerKey(compose, options), numbers: ["maxKeys"] },
}, {
  name: "sqlErrors and grpcErrors",
  create: () => compose(sqlErrors(), grpcErrors()),
}, {
  name: "compose of nothing",
  create: () => compose(),
}, {
  name: "compose of every kind",
  create: () =>
    compose(
      new Fallback(rethrow),
      new Cache({ ttl: 0 }),
      new Timeout(2 * HOUR),
      compose(new Semaphore(50), new Retry({ retryStrategy: immediate() })),
      new Hedge({ delay: HOUR }),
      new CircuitBreaker(),
      new RateLimiter({ limit: 1e6, interval: HOUR }),
      new Timeout(HOUR),
    ),
  waiting: (ms) => occupied(compose(new Retry(), new Semaphore(1), new CircuitBreaker()), ms),
}, {
  name: "compose of users' policies",
  create: () => compose(passesOptionsOn, delegates(new Timeout(HOUR))),
  waiting: (ms) => occupied(compose(passesOptionsOn, delegates(new Semaphore(1))), ms),
}, {
  name: "compose of a user's policy that makes its own context",
  create: () => compose(makesItsOwnContext, new Timeout(HOUR)),
  waiting: (ms) => occupied(compose(makesItsOwnContext, new Semaphore(1)), ms),
}].map((subject) => ({ ...subject, module: import.meta.url }));
