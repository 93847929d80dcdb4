import pRetry from "p-retry";
import { Counter, Registry } from "prom-client";
import type { Task } from "../mod.ts";
import type { Library, Scenario } from "./_measure.ts";
import * as peer from "./_peers.ts";
import { BUCKETS, HOUR, LABEL_NAMES, LABELS, LIMIT, TIMEOUT } from "./_peers.ts";
import { failsOnce, IN_FLIGHT, inFlight, readsSignal, refused, task } from "./_tasks.ts";

type Run<Work> = (work: Work) => Promise<unknown>;

/** An operation that gives the same work to `run` each time. */
export function each<Work>(run: Run<Work>, work: NoInfer<Work>): () => Promise<unknown> {
  return () => run(work);
}

/** The labels are looked up for every run, as prom-client must. */
function labelled({ VecObserver }: Library, config: object): Run<Task<unknown>> {
  const vector = new VecObserver({ labelNames: LABEL_NAMES, durationBuckets: BUCKETS, ...config });
  vector.register(new Registry());
  return (work) => vector.withLabels(LABELS.service, LABELS.method).run(work);
}

function wholeStack(library: Library): Run<Task<unknown>> {
  return labelled(library, {
    maxConcurrency: LIMIT,
    maxRetries: 3,
    circuitBreaker: {},
    timeout: TIMEOUT,
  });
}

export function sentinelRetry({ retry }: Library): Run<Task<unknown>> {
  const policy = new retry.Retry({ maxRetries: 3, retryStrategy: retry.immediate() });
  return (work) => policy.run(work);
}

export function sentinelBreaker(
  { circuit }: Library,
  failureThreshold: number,
): Run<Task<unknown>> {
  const policy = new circuit.CircuitBreaker({ failureThreshold, openTimeout: HOUR });
  return (work) => policy.run(work);
}

function execute(policy: { execute: Run<() => Promise<unknown>> }): Run<() => Promise<unknown>> {
  return (work) => policy.execute(work);
}

const withPRetry: Run<() => Promise<unknown>> = (work) =>
  pRetry(work, { retries: 3, minTimeout: 0 });

const CHILDREN = 10_000;

export const SCENARIOS: readonly Scenario[] = [
  {
    name: "Counters only",
    sentinel({ Observer }) {
      const observer = new Observer();
      observer.register(new Registry());
      return () => observer.run(task);
    },
    peers: { "the least wrapper": () => each(peer.leastWrapper, task) },
  },
  {
    name: "Labels and histogram",
    sentinel: (library) => each(labelled(library, {}), task),
    peers: { "prom-client": () => each(peer.promClientByHand(), task) },
  },
  {
    name: `Whole stack, ${IN_FLIGHT} in flight`,
    runs: IN_FLIGHT,
    sentinel: (library) => inFlight(wholeStack(library)),
    peers: {
      "cockatiel + prom-client": () => inFlight(peer.cockatielStack()),
      "Effect + prom-client": () => inFlight(peer.effectStack()),
    },
  },
  {
    name: "Whole stack, one at a time",
    sentinel: (library) => each(wholeStack(library), task),
    peers: {
      "cockatiel + prom-client": () => each(peer.cockatielStack(), task),
      "Effect + prom-client": () => each(peer.effectStack(), task),
    },
  },
  {
    name: `Whole stack, ${IN_FLIGHT} in flight, peer tuned`,
    runs: IN_FLIGHT,
    sentinel: (library) => inFlight(wholeStack(library)),
    peers: { "the same, abortOnReturn off": () => inFlight(peer.cockatielStack(false)) },
  },
  {
    name: "Whole stack, one at a time, peer tuned",
    sentinel: (library) => each(wholeStack(library), task),
    peers: { "the same, abortOnReturn off": () => each(peer.cockatielStack(false), task) },
  },
  {
    name: "Whole stack, task reads its signal",
    sentinel: (library) => each(wholeStack(library), readsSignal),
    peers: { "cockatiel + prom-client": () => each(peer.cockatielStack(), readsSignal) },
  },
  {
    name: "Limit, breaker and timeout",
    sentinel({ circuit, compose, Timeout }) {
      const policy = compose(
        new circuit.Semaphore(LIMIT),
        new circuit.CircuitBreaker(),
        new Timeout(TIMEOUT),
      );
      return () => policy.run(task);
    },
    peers: { opossum: () => each(peer.opossum({ capacity: LIMIT, timeout: TIMEOUT }), task) },
  },
  {
    name: "Retry alone",
    sentinel: (library) => each(sentinelRetry(library), task),
    peers: {
      cockatiel: () => each(execute(peer.cockatielRetry()), task),
      "p-retry": () => each(withPRetry, task),
      Effect: () => each(peer.effectRetry, task),
    },
  },
  {
    name: "Retry, then success",
    sentinel: (library) => each(sentinelRetry(library), failsOnce()),
    peers: {
      cockatiel: () => each(execute(peer.cockatielRetry()), failsOnce()),
      "p-retry": () => each(withPRetry, failsOnce()),
    },
  },
  {
    name: "Breaker alone",
    sentinel: (library) => each(sentinelBreaker(library, 5), task),
    peers: { cockatiel: () => each(execute(peer.cockatielBreaker(5)), task) },
  },
  {
    name: "Open circuit",
    sentinel: (library) => refused(sentinelBreaker(library, 1)),
    peers: {
      cockatiel: () => refused(execute(peer.cockatielBreaker(1))),
      opossum: () => refused(peer.opossum({ timeout: false })),
    },
  },
  {
    name: "withLabels, seen before",
    sentinel({ VecObserver }) {
      const vector = new VecObserver({ labelNames: LABEL_NAMES });
      return () => vector.withLabels(LABELS.service, LABELS.method);
    },
    peers: {
      "prom-client inc"() {
        const counter = new Counter({
          name: "n",
          help: "-",
          labelNames: LABEL_NAMES,
          registers: [],
        });
        return () => counter.inc(LABELS);
      },
    },
  },
  {
    name: "Scrape of 10,000 children",
    sentinel({ VecObserver }) {
      const registry = new Registry();
      const vector = new VecObserver({ labelNames: ["id"], durationBuckets: BUCKETS });
      vector.register(registry);
      for (let i = 0; i < CHILDREN; i++) vector.withLabels(String(i));
      return () => registry.metrics();
    },
    peers: {
      "prom-client"() {
        const registry = peer.promClientSeries(CHILDREN);
        return () => registry.metrics();
      },
    },
  },
];
