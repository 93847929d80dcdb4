// Runs on workerd. Every policy is made at module level, and each test has one of its own.

import { circuit, http, observer, policy, retry, server } from "../portable.mjs";
import { play } from "./scenes.mjs";

const LONG = 60_000;
const delay = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** A policy's numbers, with another way to run a task under it. */
const used = (subject, run) => ({ snapshot: () => subject.snapshot(), run: run(subject) });

/** A `createFetch` whose own `fetch` runs the task, and answers with `respond(running, order)`. */
function fetching(options, respond) {
  const calls = [];
  const fetch = http.createFetch({
    ...options,
    fetch(input, init) {
      const request = new Request(input, init);
      const { task, order } = calls[new URL(request.url).searchParams.get("call")];
      return respond(task(request), order);
    },
  });
  return async (task, { signal }, order) => {
    const url = `http://localhost/?call=${calls.push({ task, order }) - 1}`;
    return (await fetch(url, { signal })).json();
  };
}

/** A body that begins at once, and ends with what `later` resolves to. */
function bodyOf(later) {
  const bytes = (text) => new TextEncoder().encode(text);
  return new ReadableStream({
    start: (controller) => controller.enqueue(bytes(" ")),
    async pull(controller) {
      controller.enqueue(bytes(`${await later}`));
      controller.close();
    },
  });
}

const KINDS = {
  Semaphore: () => new circuit.Semaphore(1),
  SharedSemaphore: () => new circuit.SharedSemaphore(1),
  Pacer: () => new circuit.Pacer({ minWait: 5 }),
  StateMachine: () => new policy.StateMachine({ state: "on", data: 0, transition: (to) => to }),
  Observer: () => new observer.Observer({ maxConcurrency: 1, timeout: 2 * LONG, maxRetries: 1 }),
  AdaptiveLimiter: () => new circuit.AdaptiveLimiter({ maxLimit: 1, queueTimeout: LONG }),
  "Observer with an adaptiveLimiter": () =>
    new observer.Observer({ adaptiveLimiter: { maxLimit: 1, queueTimeout: LONG } }),
  createFetch: () =>
    used(
      new circuit.Semaphore(1),
      (policy) => fetching({ policy }, async (running) => Response.json(await running)),
    ),
  "createFetch, streamed": () =>
    used(
      new circuit.Semaphore(1),
      (policy) =>
        fetching({ policy, until: "streamed" }, (running) => new Response(bodyOf(running))),
    ),
  permit: () =>
    used(new circuit.Semaphore(1), (semaphore) => async (task) => {
      const permit = await semaphore.acquire();
      return await task({}).finally(permit.release);
    }),
  stream: () =>
    used(new circuit.Semaphore(1), (semaphore) => async (task) => {
      const items = policy.stream(semaphore, async function* (context) {
        yield "first";
        yield await task(context);
      });
      let last;
      for await (const item of items) last = item;
      return last;
    }),
  "a retry's second attempt": () =>
    used(new circuit.Semaphore(1), (semaphore) => {
      const both = policy.compose(new retry.Retry({ retryStrategy: retry.constant(1) }), semaphore);
      const down = () => Promise.reject(new Error("down"));
      return (task) => both.run((context) => context.retryCount === 0 ? down() : task(context));
    }),

  protect: () => {
    const limit = new circuit.Semaphore(1);
    const serve = server.protect((_request, handle) => handle(), { policy: limit });
    return { snapshot: () => limit.snapshot(), serve };
  },
  "protect, as it comes": () => ({ serve: server.protect((_request, handle) => handle()) }),
  followRateLimit: () => ({
    run: fetching({ followRateLimit: true }, async (running, { resetsIn }) => {
      const headers = resetsIn && { ratelimit: `limit=9, remaining=0, reset=${resetsIn}` };
      return Response.json(await running, { headers });
    }),
  }),
  RateLimiter: () => new circuit.RateLimiter({ limit: 1, interval: 150, maxWait: LONG }),
  Timeout: () => new policy.Timeout(300),
  Hedge: () => policy.compose(new retry.Hedge({ delay: 20 }), new policy.Timeout(LONG)),
  Cache: () => new policy.Cache({ ttl: 0 }),
  bulkhead: () => new circuit.Semaphore(1, { maxQueue: 0 }),
  "impatient Semaphore": () => new circuit.Semaphore(1, { queueTimeout: 200 }),
  "impatient AdaptiveLimiter": () =>
    new circuit.AdaptiveLimiter({ maxLimit: 1, queueTimeout: 200 }),
  CircuitBreaker: () =>
    new circuit.CircuitBreaker({ failureThreshold: 1, openTimeout: 1, probeTimeout: LONG }),
};

// SUBJECTS is filled in by the test.
const subjects = SUBJECTS.map((kind) => ({
  policy: KINDS[kind](),
  counts: { started: 0, running: 0, overlaps: 0 },
}));

// No request runs yet, and setting a timer here would throw.
new circuit.Semaphore(1).tryAcquire().release();

function taskOf({ counts }, { ms = 0, fails }) {
  return async ({ signal } = {}) => {
    // A signal belongs to the request that made it, and others must cope with that.
    signal?.addEventListener("abort", () => {});
    const number = ++counts.started;
    // A long one is never seen to end, since its request does.
    const step = ms < LONG ? 1 : 0;
    if ((counts.running += step) > 1) counts.overlaps++;
    await delay(ms);
    counts.running -= step;
    if (fails) throw new Error("down");
    return number;
  };
}

const ACTIONS = {
  play: (_, { upstream }) => play(upstream),
  look: ({ policy, counts }) => ({ ...policy.snapshot?.(), ...counts }),
  shutdown: ({ policy }, { timeout }) => policy.shutdown({ timeout }),

  run(subject, order) {
    const signal = order.patience && AbortSignal.timeout(order.patience);
    return subject.policy.run(taskOf(subject, order), { key: "key", signal }, order);
  },

  /** The task comes before the headers, or with `streams` between two parts of the body. */
  serve(subject, order, request, execution) {
    const task = taskOf(subject, order);
    const handle = async () => {
      const running = task(server.contextOf(request));
      return order.streams ? new Response(bodyOf(running)) : Response.json(await running);
    };
    return subject.policy.serve(request, handle, execution);
  },

  /** Answers, and so ends, with the run still under way. */
  async leave(subject, order) {
    ACTIONS.run(subject, order).catch(() => {});
    await delay(order.after ?? 20);
    return "left";
  },
};

export default {
  async fetch(request, _env, execution) {
    const order = JSON.parse(new URL(request.url).searchParams.get("order"));
    try {
      const answer = await ACTIONS[order.action](
        subjects[order.subject],
        order,
        request,
        execution,
      );
      return answer instanceof Response ? answer : Response.json(answer);
    } catch (error) {
      return Response.json(error.name === "Error" ? error.message : error.name);
    }
  },
};
