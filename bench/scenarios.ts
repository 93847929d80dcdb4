import pRetry from "p-retry";
import { Counter, Registry } from "prom-client";
import { circuit, compose, Observer, retry, type Task, Timeout, VecObserver } from "../mod.ts";
import type { Scenario } from "./_measure.ts";
import * as peer from "./_peers.ts";
import { BUCKETS, HOUR, LABEL_NAMES, LABELS, LIMIT, TIMEOUT } from "./_peers.ts";
import { failsOnce, IN_FLIGHT, inFlight, readsSignal, refused, task } from "./_tasks.ts";

type Run<Work> = (work: Work) => Promise<unknown>;

/** An operation that gives the same work to `run` each time. */
export function each<Work>(run: Run<Work>, work: NoInfer<Work>): () => Promise<unknown> {
  return () => run(work);
}

/** The labels are looked up for every run, as prom-client must. */
function labelled(config: object): Run<Task<unknown>> {
  const vector = new VecObserver({ labelNames: LABEL_NAMES, durationBuckets: BUCKETS, ...config });
  vector.register(new Registry());
  return (work) => vector.withLabels(LABELS.service, LABELS.method).run(work);
}

function wholeStack(): Run<Task<unknown>> {
  return labelled({ maxConcurrency: LIMIT, maxRetries: 3, circuitBreaker: {}, timeout: TIMEOUT });
}

export function sentinelRetry(): Run<Task<unknown>> {
  const policy = new retry.Retry({ maxRetries: 3, retryStrategy: retry.immediate() });
  return (work) => policy.run(work);
}

export function sentinelBreaker(failureThreshold: number): Run<Task<unknown>> {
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
    goal: 1 / 2.5,
    sentinel() {
      const observer = new Observer();
      observer.register(new Registry());
      return () => observer.run(task);
    },
    peers: { "bare await": () => () => task() },
  },
  {
    name: "Labels and histogram",
    goal: 3,
    sentinel: () => each(labelled({}), task),
    peers: { "prom-client": () => each(peer.promClientByHand(), task) },
  },
  {
    name: `Whole stack, ${IN_FLIGHT} in flight`,
    runs: IN_FLIGHT,
    goal: 10,
    sentinel: () => inFlight(wholeStack()),
    peers: { "cockatiel + prom-client": () => inFlight(peer.cockatielStack()) },
  },
  {
    name: "Whole stack, one at a time",
    goal: { deno: 3, bun: 8, node: 8 },
    sentinel: () => each(wholeStack(), task),
    peers: { "cockatiel + prom-client": () => each(peer.cockatielStack(), task) },
  },
  {
    name: `Whole stack, ${IN_FLIGHT} in flight, peer tuned`,
    runs: IN_FLIGHT,
    sentinel: () => inFlight(wholeStack()),
    peers: { "the same, abortOnReturn off": () => inFlight(peer.cockatielStack(false)) },
  },
  {
    name: "Whole stack, one at a time, peer tuned",
    sentinel: () => each(wholeStack(), task),
    peers: { "the same, abortOnReturn off": () => each(peer.cockatielStack(false), task) },
  },
  {
    name: "Whole stack, task reads its signal",
    sentinel: () => each(wholeStack(), readsSignal),
    peers: { "cockatiel + prom-client": () => each(peer.cockatielStack(), readsSignal) },
  },
  {
    name: "Limit, breaker and timeout",
    goal: 1,
    sentinel() {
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
    goal: 1,
    sentinel: () => each(sentinelRetry(), task),
    peers: {
      cockatiel: () => each(execute(peer.cockatielRetry()), task),
      "p-retry": () => each(withPRetry, task),
    },
  },
  {
    name: "Retry, then success",
    goal: 1,
    sentinel: () => each(sentinelRetry(), failsOnce()),
    peers: {
      cockatiel: () => each(execute(peer.cockatielRetry()), failsOnce()),
      "p-retry": () => each(withPRetry, failsOnce()),
    },
  },
  {
    name: "Breaker alone",
    goal: 1,
    sentinel: () => each(sentinelBreaker(5), task),
    peers: { cockatiel: () => each(execute(peer.cockatielBreaker(5)), task) },
  },
  {
    name: "Open circuit",
    goal: 1,
    sentinel: () => refused(sentinelBreaker(1)),
    peers: {
      cockatiel: () => refused(execute(peer.cockatielBreaker(1))),
      opossum: () => refused(peer.opossum({ timeout: false })),
    },
  },
  {
    name: "withLabels, seen before",
    goal: 1,
    sentinel() {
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
    goal: 1,
    sentinel() {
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
