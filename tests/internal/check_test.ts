// Every option and argument takes the values at its bounds, and refuses the rest by name.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Registry } from "prom-client";
import { connectWebSocket, createFetch } from "../../http/mod.ts";
import {
  Cache,
  Chaos,
  circuit,
  compose,
  Fallback,
  logging,
  Observer,
  PolicyMetrics,
  retry,
  StateMachine,
  stream,
  Timeout,
  Tracing,
  VecObserver,
} from "../../mod.ts";
import { fastifyHook, middleware, protect } from "../../server/mod.ts";
import * as is from "./_kinds.ts";

/** Tests each of the named `kinds`, which `use` gets in an object over the `usual` values. */
function takes(action, use, kinds, usual = {}) {
  for (const [name, { must, good, outOfRange, wrongType }] of Object.entries(kinds)) {
    test(`to ${action}, "${name}" must be ${must}`, async () => {
      const given = async (value) => void await use({ ...usual, [name]: value });
      const refused = (Class) => (error) => {
        assert.equal(error.constructor, Class, error.message);
        const [rule, got] = error.message.split(/, got (?=.)/);
        assert.equal(rule, `Cannot ${action}: "${name}" must be ${must}`);
        return got !== undefined;
      };
      for (const value of good) await given(value);
      for (const value of outOfRange) await assert.rejects(given(value), refused(RangeError));
      for (const value of wrongType) await assert.rejects(given(value), refused(TypeError));
    });
  }
}

const make = (Class) => (options) => new Class(options);
const task = () => 1;

const RUN = {
  signal: is.signal,
  key: is.string,
  metadata: is.object,
  timeout: is.duration,
  maxRetries: is.limit(0),
  once: is.boolean,
  skipWaits: is.boolean,
  priority: is.oneOf("high", "normal", "low"),
  cost: is.amount,
};
const QUEUE = { maxQueue: is.limit(0), queueTimeout: is.duration };
const CANCELLATION = { cancellation: is.oneOf("abandon", "cooperative") };
const BUDGET = is.other("a RetryBudget", [new retry.RetryBudget()], [{}, { trySpend() {} }]);
const RETRY = {
  maxRetries: is.limit(0),
  retryStrategy: is.func,
  retryBreaker: is.func,
  retryBudget: BUDGET,
  maxRetryAfter: is.duration,
  retryFor: is.duration,
  throwLastError: is.boolean,
};

// Runs and ./policy

takes("run task", (options) => compose().run(task, options), RUN);
takes("run task", ({ task }) => compose().run(task), { task: is.func });
takes("run task", ({ options }) => compose().run(task, options), { options: is.object });
takes("run task", (options) => new Observer().run(task, options), {
  failWhen: is.other("a function", [() => false], [true]),
});
takes("compose", (given) => compose(compose(), given["policies[1]"]), { "policies[1]": is.policy });
const read = ({ policy, task, ...options }) => stream(policy, task, options).next();
const source = async function* () {};
takes("stream", read, {
  policy: is.policy,
  task: { ...is.func, good: [source] },
  ...RUN,
  idleTimeout: is.duration,
}, { policy: compose(), task: source });
takes("create Timeout", ({ ms }) => new Timeout(ms), { ms: is.duration });
takes("create Timeout", (options) => new Timeout(1, options), CANCELLATION);
takes("create Fallback", ({ handler }) => new Fallback(handler), { handler: is.func });
takes("create Fallback", (options) => new Fallback(task, options), { when: is.func });
takes("create Cache", make(Cache), {
  ttl: is.duration,
  maxSize: is.limit(1),
  staleIfError: is.either(is.duration, is.boolean),
  loadTimeout: is.duration,
}, { ttl: 1 });
takes("get from Cache", ({ key }) => new Cache({ ttl: 1 }).get(key, task), { key: is.string });
takes("create Chaos", make(Chaos), {
  rate: is.fraction,
  error: is.either(is.other("an error", [new Error("down")], []), is.func),
  latency: is.duration,
  enabled: is.either(is.boolean, is.func),
}, { rate: 1 });
takes("create StateMachine", make(StateMachine), {
  state: is.other("given", [0, null], [undefined]),
  transition: is.func,
  policy: is.policy,
}, { state: "new", transition: task });
takes(
  "handle event",
  (given) =>
    new StateMachine({ state: 0, transition: () => given["transition's result"] }).handle(),
  {
    "transition's result": is.other("an object with the next state and data", [{ state: 0 }], [
      undefined,
      "paid",
      { data: 1 },
    ]),
  },
);

// ./retry

takes("create Retry", make(retry.Retry), { ...RETRY, onRetry: is.func });
takes("create attempts", retry.attempts, {
  maxRetries: is.limit(0),
  retryStrategy: is.func,
  signal: is.signal,
});
takes("create RetryBudget", make(retry.RetryBudget), {
  capacity: is.amount,
  retryCost: is.amount,
  successRefill: is.amount,
});
takes("create Hedge", make(retry.Hedge), {
  delay: is.either(is.duration, is.other("{ quantile, min, max }", [{}], [])),
  maxHedges: is.whole(0),
  retryBudget: BUDGET,
}, { delay: 1 });
const hedge = (delay) => new retry.Hedge({ delay });
takes("create Hedge", hedge, { quantile: is.quantile, min: is.finiteDuration, max: is.duration });
takes("create Hedge", hedge, { max: is.bounded('a number of milliseconds ≥ "min" (5)', 5, 4) }, {
  min: 5,
});

const WAIT = { ms: 1, count: 1, limit: 1, fraction: 1, wait: task };
takes("create constant wait", ({ ms }) => retry.constant(ms), { ms: is.duration });
takes("create linear wait", ({ ms }) => retry.linear(ms), { ms: is.duration });
takes("create exponential wait", ({ base, ...options }) => retry.exponential(base, options), {
  base: is.finiteDuration,
  factor: is.factor,
  max: is.duration,
}, { base: 0 });
takes("create wait from delays", ({ delays }) => retry.useDelays(delays), {
  delays: is.listOf(
    is.other("a number of milliseconds ≥ 0, or STOP", [0, retry.STOP], ["1"], [-2]),
  ),
});
takes("limit wait", ({ limit, wait }) => retry.withLimit(limit, wait), {
  limit: is.duration,
  wait: is.func,
}, WAIT);
takes("forgo attempts", ({ count, wait }) => retry.forgoAttempts(count, wait), {
  count: is.whole(0),
  wait: is.func,
}, WAIT);
takes("add jitter", ({ ms, wait }) => retry.withJitter(ms, wait), {
  ms: is.finiteDuration,
  wait: is.func,
}, WAIT);
takes("add full jitter", ({ wait }) => retry.withFullJitter(wait), { wait: is.func });
takes(
  "add proportional jitter",
  ({ fraction, wait }) => retry.withProportionalJitter(fraction, wait),
  { fraction: is.fraction, wait: is.func },
  WAIT,
);
takes("create decorrelated jitter", ({ base, max }) => retry.decorrelatedJitter(base, max), {
  base: is.finiteDuration,
  max: is.bounded('a number of milliseconds ≥ "base" (5)', 5, 4),
}, { base: 5, max: 5 });

// ./circuit

takes("create CircuitBreaker", make(circuit.CircuitBreaker), {
  failureThreshold: is.whole(1),
  period: is.period,
  slowCallAfter: is.positiveDuration,
  openTimeout: is.either(is.duration, is.func),
  halfOpenMax: is.whole(1),
  successThreshold: is.whole(1),
  probeTimeout: is.positiveDuration,
  shouldTrip: is.func,
  tripOnCallerTimeout: is.boolean,
  onStateChange: is.func,
});
const withRate = (failureRate) => new circuit.CircuitBreaker({ failureRate });
const RATE_ACTION = 'create CircuitBreaker with this "failureRate"';
takes(RATE_ACTION, withRate, {
  threshold: is.threshold,
  calls: is.wholeFrom(1, 1_000_000),
  minimumCalls: is.bounded("a whole number from 1 to 20", 20, 21),
}, { threshold: 0.5, calls: 20 });
takes(RATE_ACTION, withRate, { period: is.period, minimumCalls: is.whole(1) }, {
  threshold: 0.5,
  period: 1_000,
});
takes("create Semaphore", ({ permits, ...options }) => new circuit.Semaphore(permits, options), {
  permits: is.limit(1),
  ...QUEUE,
}, { permits: 1 });
takes("resize Semaphore", ({ permits }) => new circuit.Semaphore(1).resize(permits), {
  permits: is.limit(0),
});
takes("acquire permit", (options) => new circuit.Semaphore(1).acquire(options), {
  signal: is.signal,
});
takes("create SharedSemaphore", ({ permits }) => new circuit.SharedSemaphore(permits), {
  permits: is.wholeFrom(1, 2 ** 31 - 1),
});
takes("join SharedSemaphore", ({ buffer }) => circuit.SharedSemaphore.from(buffer), {
  buffer: is.other("the buffer of a SharedSemaphore", [new circuit.SharedSemaphore(1).buffer], [
    new SharedArrayBuffer(4),
    new ArrayBuffer(4),
  ]),
});
takes("create AdaptiveLimiter", make(circuit.AdaptiveLimiter), {
  initialLimit: is.whole(1),
  minLimit: is.whole(1),
  maxLimit: is.limit(1),
  ...QUEUE,
  maxLatency: is.positiveDuration,
  isOverload: is.func,
});
takes("create Pacer", make(circuit.Pacer), {
  minWait: is.finiteDuration,
  maxWait: is.finiteDuration,
  onSuccess: is.fraction,
  onFailure: is.factor,
  jitter: is.fraction,
}, { minWait: 0 });
takes("create Pacer", make(circuit.Pacer), {
  maxWait: is.bounded('a number of milliseconds ≥ "minWait" (5)', 5, 4),
}, { minWait: 5 });

const RATE = { limit: 1, interval: 1, perKey: true };
const limiter = () => new circuit.RateLimiter(RATE);
takes("create RateLimiter", make(circuit.RateLimiter), {
  limit: is.whole(1),
  interval: is.period,
  burst: is.whole(1),
  algorithm: is.oneOf("tokenBucket", "slidingWindow"),
  maxWait: is.duration,
  perKey: is.boolean,
  limitFor: is.func,
  maxKeys: is.whole(1),
  whenFull: is.oneOf("refuse", "evict"),
}, RATE);
takes("update RateLimiter", (rate) => limiter().update(rate), {
  limit: is.whole(1),
  interval: is.period,
});
takes("pause RateLimiter", ({ ms }) => limiter().pause(ms), { ms: is.finiteDuration });
takes("acquire from RateLimiter", ({ key, cost }) => limiter().tryAcquire(key, cost), {
  key: is.string,
  cost: is.amount,
});
takes("adjust RateLimiter", ({ amount, key }) => limiter().adjust(amount, key), {
  amount: is.adjustment,
  key: is.string,
}, { amount: 1 });

takes("create breaker", ({ ms }) => circuit.after(ms), { ms: is.duration });
takes("create breaker", ({ matches }) => circuit.onError(...matches), {
  matches: {
    ...is.listOf(is.other("an error class or an error", [TypeError, new Error("down")], [])),
    wrongType: [[Error, "TypeError"], [() => true]],
  },
});
takes("combine breakers", ({ breakers }) => circuit.anyOf(...breakers), {
  breakers: { ...is.listOf(is.func), wrongType: [[task, {}]] },
});
takes("create control", ({ done }) => circuit.whenClosed(done), {
  done: is.either(is.signal, is.other("a promise", [Promise.resolve()], []), [{}, task]),
});

// ./observer

const OPTIONS_OR_POLICY = is.either(is.other("an object of options", [], []), is.policy);
const CONFIG = {
  timeout: is.duration,
  totalTimeout: is.duration,
  ...CANCELLATION,
  ...RETRY,
  control: is.func,
  maxConcurrency: is.limit(0),
  ...QUEUE,
  semaphore: is.policy,
  circuitBreaker: OPTIONS_OR_POLICY,
  rateLimiter: OPTIONS_OR_POLICY,
  adaptiveLimiter: OPTIONS_OR_POLICY,
  hedge: OPTIONS_OR_POLICY,
  policies: is.listOf(is.policy),
  recoverPanics: is.boolean,
  isPanic: is.func,
  hooks: is.either(is.object, is.listOf(is.object)),
};
const BUCKETS = is.other(
  "a list of seconds ≥ 0 in increasing order",
  [[0], [0.1, 1]],
  [1, [0.1, "1"]],
  [[-1], [1, 1], [1, 2, 1.5], [NaN]],
);
const NAME = is.other("made of letters, digits and underscores", ["", "a_1"], [1], ["-a", "a-"]);
const METRICS = {
  namespace: NAME,
  subsystem: NAME,
  description: is.string,
  constLabels: is.object,
  durationBuckets: BUCKETS,
  runBuckets: BUCKETS,
};
const vector = () => new VecObserver({ labelNames: ["id"] });
takes("create Observer", make(Observer), { ...CONFIG, ...METRICS });
takes("configure Observer", (config) => new Observer().useConfig(config), CONFIG);
takes("create VecObserver", make(VecObserver), { ...METRICS, maxSeries: is.limit(1) }, {
  labelNames: ["id"],
});
takes("create VecObserver", make(VecObserver), {
  labelNames: is.other(
    'one or more names, with none twice or also in "constLabels"',
    [["a"], ["a", "b"]],
    [],
    [[], ["a", "a"], ["zone"]],
  ),
}, { constLabels: { zone: "1" } });
const DIGIT_FIRST = is.bounded("a name that doesn't begin with a digit", "a1", "1a");
takes("create Observer", make(Observer), { namespace: DIGIT_FIRST, subsystem: DIGIT_FIRST });
takes("create VecObserver", make(VecObserver), {
  labelNames: is.listOf(is.other(
    'a label name (letters, digits and underscores; no digit or "__" first; not "le" or "rejected_by")',
    ["a1", "_a", "level", "rejected_by_us", "file"],
    [1],
    ["", "1a", "__a", "le", "rejected_by", "a-", "-a"],
  )),
});
takes("curry VecObserver", (labels) => vector().curryWith(labels), { id: is.string });
takes("wrap function", ({ fn }) => new Observer().wrap(fn), { fn: is.func });
takes("shut down Observer", (options) => new Observer().shutdown(options), {
  timeout: is.duration,
});
takes("shut down VecObserver", (options) => vector().shutdown(options), { timeout: is.duration });
takes("register metrics", (options) => new Observer().register(new Registry(), options), {
  replace: is.boolean,
});
takes("register metrics", ({ registry }) => new Observer().register(registry), {
  registry: is.other("a prom-client Registry", [new Registry()], [{}, { metrics() {} }]),
});
takes("export metrics", ({ meter }) => new Observer().exportTo(meter), {
  meter: is.other("an OpenTelemetry Meter", [], [{}, { createHistogram() {} }]),
});
takes('create Observer with these "hooks"', (hooks) => new Observer({ hooks }), {
  onAttempt: is.func,
  onAttemptEnd: is.func,
  onRetry: is.func,
  onRejected: is.func,
  onSettled: is.func,
  onCallbackError: is.func,
});
takes("create PolicyMetrics", make(PolicyMetrics), {
  policies: is.other("an object of policies by name", [{ rate: limiter() }], [
    undefined,
    limiter(),
    [limiter()],
    new Map([["rate", limiter()]]),
  ]),
});
takes("create logging hooks", ({ logger, ...options }) => logging(logger, options), {
  logger: is.other("a logger with debug, info, warn and error methods", [console], [{ info() {} }]),
  levels: is.object,
  messages: is.object,
  fields: is.either(is.object, is.func),
});
takes('create logging hooks with these "levels"', (levels) => logging(console, { levels }), {
  retry: is.either(is.oneOf("debug", "info", "warn", "error"), is.other("false", [false], []), [
    true,
  ]),
});
takes('create logging hooks with these "messages"', (messages) => logging(console, { messages }), {
  retry: is.string,
});
const tracer = { startActiveSpan() {} };
takes("create Tracing", (given) => new Tracing(given.tracer, given.name, given.attributes), {
  tracer: is.other("an OpenTelemetry tracer", [tracer], [{}]),
  name: is.string,
  attributes: is.object,
}, { tracer, name: "load" });

// ./http and ./server

const HEADERS = is.other("a Headers, an object or a list of pairs", [{}, [], new Headers()], ["a"]);
const BODY = { until: is.oneOf("headers", "streamed", "buffered"), idleTimeout: is.duration };
takes("create fetch", createFetch, {
  policy: is.either(is.policy, is.func),
  fetch: is.func,
  headers: HEADERS,
  userAgent: is.string,
  retryMethods: is.listOf(is.string),
  retryStatuses: is.listOf(is.wholeFrom(100, 599)),
  maxReplayBytes: is.limit(0),
  ...BODY,
  maxResponseBytes: is.limit(0),
  classify: is.func,
  prepare: is.func,
  retryUnprocessed: is.boolean,
  followRateLimit: is.boolean,
  throwLastError: is.boolean,
});
const mock = { policy: compose(), fetch: () => Promise.resolve(new Response(null)) };
const fetched = (options, init) => createFetch({ ...mock, ...options })("http://127.0.0.1/", init);
takes("fetch", (init) => fetched({}, init), {
  ...BODY,
  maxRetries: is.limit(0),
  cost: is.amount,
});
takes("use classify's result", (result) => fetched({ classify: () => result }), {
  retry: is.boolean,
  failure: is.boolean,
  retryAfterMs: is.duration,
});
takes("fetch", (given) => fetched({ policy: () => given["policy's result"] }), {
  "policy's result": is.policy,
});
const refusedOnly = (kind) => ({ ...kind, good: [] });
takes("connect WebSocket", (options) => connectWebSocket("ws://127.0.0.1/", options), {
  policy: refusedOnly(is.policy),
  protocols: refusedOnly(is.either(is.string, is.listOf(is.string))),
  headers: refusedOnly(HEADERS),
  signal: refusedOnly(is.signal),
  WebSocket: refusedOnly(is.func),
}, { WebSocket: class {} });

const SERVER = {
  policy: is.policy,
  key: is.func,
  priority: is.func,
  skip: is.func,
  maxLag: is.duration,
  onRefusal: is.func,
};
takes("protect handler", ({ handler, ...options }) => protect(handler, options), {
  handler: is.func,
  ...SERVER,
}, { handler: task });
takes("create middleware", middleware, SERVER);
takes("create Fastify hook", fastifyHook, SERVER);

// The messages themselves

test("a message shows the value that was given", () => {
  const twelve = "1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1";
  const shown = [
    [-1, "-1"],
    ["5000", '"5000" (a string)'],
    [5n, "5n"],
    [task, "a function"],
    [null, "null"],
    [Object.create(null), "an object"],
    [["a", 1, [2], {}], '["a", 1, […], an object]'],
    [Array(12).fill(1), `[${twelve}]`],
    [Array(13).fill(1), `[${twelve}, …]`],
  ];
  for (const [value, words] of shown) {
    assert.throws(() => new Timeout(value), {
      message: `Cannot create Timeout: "ms" must be a number of milliseconds ≥ 0, got ${words}`,
    });
  }
});

test("an unknown option gets the nearest name, or else all of them", () => {
  const all = "the options are capacity, retryCost, successRefill";
  const hints = {
    capacty: 'did you mean "capacity"?',
    RETRYCOST: 'did you mean "retryCost"?',
    retryCosts: 'did you mean "retryCost"?',
    cap: 'did you mean "capacity"?',
    cat: all,
    retryLimit: all,
    toString: all,
  };
  for (const [name, hint] of Object.entries(hints)) {
    assert.throws(() => new retry.RetryBudget({ [name]: 1 }), {
      name: "TypeError",
      message: `Cannot create RetryBudget: unknown option "${name}", got 1; ${hint}`,
    });
  }
});
