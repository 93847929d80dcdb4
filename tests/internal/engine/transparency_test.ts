// A pass-through policy or an empty Observer, anywhere in a random composition, changes nothing.
// The seed is fixed; SENTINEL_SEED and SENTINEL_RUNS explore. A search may find a tie, as between the callers
// of one load: which of them goes on first depends on the promises on their way.

import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import fc from "fast-check";
import {
  Cache,
  circuit,
  compose,
  Fallback,
  Observer,
  retry,
  stream,
  Timeout,
} from "../../../mod.ts";
import { delay, onFakeClock, via } from "../../_helpers.ts";

const PARAMETERS = {
  seed: Number(process.env.SENTINEL_SEED ?? 20_262),
  numRuns: Number(process.env.SENTINEL_RUNS ?? 400),
};

const upTo = (max, min = 0) => fc.integer({ min, max });
const some = (fields) => fc.record(fields, { requiredKeys: [], noNullPrototype: true });
const all = (fields) => fc.record(fields, { noNullPrototype: true });
const ms = fc.constantFrom(1_000, 3_000, 7_000, 20_000);
const cancellation = fc.constantFrom("abandon", "cooperative");
const retryStrategy = fc.constantFrom(0, 2_000).map(retry.constant);
const breaker = some({ failureThreshold: upTo(3, 1), openTimeout: ms, slowCallAfter: ms });
const rate = all({ limit: upTo(2, 1), interval: ms, maxWait: ms });

/** Each kind of policy: its random options, and how it is made from them. */
const KINDS = [
  [all({ ms, cancellation }), ({ ms, cancellation }) => new Timeout(ms, { cancellation })],
  [all({ maxRetries: upTo(2, 1), retryStrategy }), (options) => new retry.Retry(options)],
  [all({ delay: ms, maxHedges: upTo(2, 1) }), (options) => new retry.Hedge(options)],
  [some({ maxQueue: upTo(2), queueTimeout: ms }), (options) => new circuit.Semaphore(1, options)],
  [breaker, (options) => new circuit.CircuitBreaker(options)],
  [rate, (options) => new circuit.RateLimiter(options)],
  [all({ minWait: fc.constantFrom(0, 1_000) }), (o) => new circuit.Pacer({ ...o, jitter: 0 })],
  [
    all({ maxLimit: fc.constant(1), maxQueue: upTo(3, 1), queueTimeout: fc.constant(20_000) }),
    (options) => new circuit.AdaptiveLimiter(options),
  ],
  [fc.constant({}), () => new Fallback(() => ["fallback"])],
  [some({ loadTimeout: ms }), (options) => new Cache({ ttl: 2_000, ...options })],
  [
    some({
      timeout: ms,
      totalTimeout: ms,
      cancellation,
      maxRetries: upTo(2),
      retryStrategy,
      maxConcurrency: upTo(2),
      circuitBreaker: breaker,
      rateLimiter: rate,
      hedge: all({ delay: ms }),
    }),
    ({ circuitBreaker, rateLimiter, hedge, ...config }, hooks, wrap) =>
      new Observer({
        ...config,
        hooks,
        circuitBreaker: circuitBreaker && wrap(new circuit.CircuitBreaker(circuitBreaker)),
        rateLimiter: rateLimiter && wrap(new circuit.RateLimiter(rateLimiter)),
        hedge: hedge && wrap(new retry.Hedge(hedge)),
      }),
  ],
];

const layers = fc.array(
  fc.oneof(...KINDS.map(([options], kind) => ({
    arbitrary: all({ kind: fc.constant(kind), options }),
    // The last, the Observer, has most of the others in it.
    weight: kind === KINDS.length - 1 ? 4 : 1,
  }))),
  { minLength: 1, maxLength: 4 },
);

const attempts = fc.array(
  all({
    takes: fc.constantFrom(0, 2_000, 5_000, 30_000),
    fails: fc.boolean(),
    heeds: fc.boolean(),
  }),
  { minLength: 3, maxLength: 3 },
);

const runs = fc.array(
  fc.record({
    at: upTo(8).map((seconds) => seconds * 1_000),
    attempts,
    abortAfter: ms,
    key: fc.constantFrom("a", "b"),
    once: fc.boolean(),
    maxRetries: upTo(2),
    timeout: fc.constantFrom(0, 4_000),
    skipWaits: fc.boolean(),
    cost: fc.constantFrom(0, 0.5),
    priority: fc.constantFrom("high", "low"),
    isStream: fc.boolean(),
  }, { requiredKeys: ["at", "attempts"], noNullPrototype: true }),
  { minLength: 1, maxLength: 4 },
);

/** Ways to change a list of policies at `i` that must make no difference. */
const INSERTIONS = {
  "an empty Observer": (list, i) => list.toSpliced(i, 0, new Observer()),
  "a policy that delegates": (list, i) => list.toSpliced(i, 0, via(compose())),
  "a policy that calls its task": (list, i) =>
    list.toSpliced(i, 0, { run: async (task, options) => await task(options) }),
  "a policy that copies its options": (list, i) =>
    list.toSpliced(i, 0, { run: (task, options) => compose().run(task, { ...options }) }),
  "an empty Observer behind a user's policy": (list, i) =>
    list.toSpliced(i, 0, via(new Observer())),
  "a user's policy around one of them": (list, i) =>
    list.map((policy, at) => at === i % list.length ? via(policy) : policy),
  "a user's policy around each of an Observer's own": Object.assign((list) => list, { wrap: via }),
};

/** Which error it is, in a form that can be compared between two plays. */
function describe(error) {
  if (!(error instanceof Error)) return error;
  const { name, message, errors, cause } = error;
  return { name, message, errors: errors?.map(describe), cause: describe(cause) };
}

/** Plays the runs, and returns all that could be seen of them. */
async function play(clock, specs, schedule, change, wrap = (policy) => policy) {
  const start = clock.now;
  const time = () => clock.now - start;
  const seen = { calls: [], results: [], books: [], events: [] };
  const policies = specs.map(({ kind, options }, place) => {
    const log = (hook) => ({ metadata, outcome, rejectedBy, retryCount }) =>
      seen.events.push([time(), place, hook, metadata.id, outcome, rejectedBy, retryCount].join());
    const names = ["onAttempt", "onAttemptEnd", "onRetry", "onRejected", "onSettled"];
    return KINDS[kind][1](
      options,
      Object.fromEntries(names.map((name) => [name, log(name)])),
      wrap,
    );
  });
  const policy = compose(...change(policies));

  schedule.forEach(({ at, attempts, abortAfter, isStream, ...options }, id) => {
    let calls = 0;
    const task = (context) => {
      const { takes, fails, heeds } = attempts[calls % attempts.length];
      const { retryCount, lastError, key, metadata, elapsed, remaining } = context;
      const call = { id, at: time(), retryCount, key, metadata, elapsed, remaining };
      call.lastError = describe(lastError);
      const name = `${id}.${calls++}`;
      seen.calls.push(call);
      return new Promise((resolve, reject) => {
        setTimeout(() => fails ? reject(new Error(name)) : resolve(name), takes + 10 * calls);
        context.signal.addEventListener("abort", () => {
          call.abortedAt = time();
          if (heeds) setTimeout(reject, 3, new Error(`${name} noticed`));
        });
      });
    };
    async function* items(context) {
      yield await task(context);
      yield await delay(4_100, "more");
    }
    const read = async (options) => {
      const all = [];
      for await (const item of stream(policy, items, options)) all.push(item);
      return all;
    };
    // Nothing of two runs happens in the same millisecond, where the order would be a matter of chance.
    setTimeout(() => {
      const controller = new AbortController();
      if (abortAfter) setTimeout(() => controller.abort("stop"), abortAfter + 5);
      Object.assign(options, { signal: controller.signal, metadata: { id } });
      (isStream ? read(options) : policy.run(task, options)).then(
        (value) => seen.results[id] = { value, at: time() },
        (error) => seen.results[id] = { error: describe(error), at: time() },
      );
    }, at + 211 * id);
  });

  // An Observer can't read the state of a breaker that is behind a user's policy.
  const note = () =>
    seen.books.push(policies.map((each) => ({ ...each.snapshot?.(), circuitState: undefined })));
  for (const at of [2_999, 7_999, 19_999]) setTimeout(note, at);
  await clock.runAllAsync();
  note();
  seen.events.sort();
  return seen;
}

for (const [name, insert] of Object.entries(INSERTIONS)) {
  test(
    `${name} changes no call, result, time or count`,
    { timeout: 120_000 },
    onFakeClock((clock) =>
      fc.assert(
        fc.asyncProperty(layers, runs, upTo(4), async (specs, schedule, place) => {
          // An Observer may take a run's overrides, as documented.
          if (name.includes("Observer") || name.includes("around")) {
            schedule = schedule.map((run) => ({
              ...run,
              maxRetries: undefined,
              timeout: undefined,
            }));
          }
          const change = (list) => insert(list, place % (list.length + 1));
          const expected = await play(clock, specs, schedule, (list) => list);
          assert.deepEqual(await play(clock, specs, schedule, change, insert.wrap), expected);
        }),
        PARAMETERS,
      )
    ),
  );
}
