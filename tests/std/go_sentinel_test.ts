// The scenarios of go-sentinel's README, as a Deno user writes them.

import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertObjectMatch,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
} from "@std/assert";
import { delay } from "@std/async";
import { Registry } from "prom-client";
import {
  circuit,
  ControlBreakerError,
  isPanicError,
  metricsHandler,
  Observer,
  panic,
  RecoveredPanic,
  retry,
  RetryError,
  TimeoutError,
  VecObserver,
} from "../../mod.ts";
import { test } from "./_sanitized.ts";

const fail = () => Promise.reject(new Error("task failed"));

test("a task's value is returned", async () => {
  const observer = new Observer();
  assertEquals(await observer.run(() => "done"), "done");
  assertObjectMatch(observer.snapshot(), { successes: 1, errors: 0, inFlight: 0 });
});

test("a task's error is counted and thrown", async () => {
  const observer = new Observer();
  await assertRejects(() => observer.run(fail), Error, "task failed");
  assertObjectMatch(observer.snapshot(), { successes: 0, failures: 1, errors: 1 });
});

test("a timeout is counted as a timeout and as an error", async () => {
  const observer = new Observer();
  observer.useConfig({ timeout: 10 });
  await assertRejects(() => observer.run(({ signal }) => delay(60_000, { signal })), TimeoutError);
  assertObjectMatch(observer.snapshot(), { timeouts: 1, errors: 1 });
});

test("a panic becomes an error that holds its value", async () => {
  const observer = new Observer();
  const error = await assertRejects(() => observer.run(() => panic("stations")), RecoveredPanic);
  assert(isPanicError(error));
  assertEquals(error.value, "stations");
  assertObjectMatch(observer.snapshot(), { panics: 1, errors: 1 });
});

test("with recovery off, a panic propagates", async () => {
  const observer = new Observer({ recoverPanics: false });
  const bug = new TypeError("some failure");
  assertStrictEquals(await assertRejects(() => observer.run(() => Promise.reject(bug))), bug);
  assertObjectMatch(observer.snapshot(), { panics: 1, inFlight: 0 });
});

test("durations are observed in buckets", async () => {
  const registry = new Registry();
  const observer = new Observer({ durationBuckets: [0.001, 60] });
  observer.register(registry);
  for (let i = 0; i < 3; i++) await observer.run(() => delay(10));
  const text = await registry.metrics();
  assertStringIncludes(text, 'sentinel_durations_seconds_bucket{le="0.001"} 0\n');
  assertStringIncludes(text, 'sentinel_durations_seconds_bucket{le="60"} 3\n');
});

test("three retries are four attempts, whose errors are all kept", async () => {
  const retryStrategy = retry.withJitter(2, retry.exponential(1));
  const observer = new Observer({ maxRetries: 3, retryStrategy });
  const task = ({ retryCount }: { retryCount: number }) =>
    Promise.reject(new Error(`${retryCount}`));
  const { errors } = await assertRejects(() => observer.run(task), RetryError);
  assertEquals(errors.map(String), ["Error: 0", "Error: 1", "Error: 2", "Error: 3"]);
  assertObjectMatch(observer.snapshot(), { failures: 1, errors: 4, retries: 3 });
});

test("Deno.serve exposes the metrics", async () => {
  const registry = new Registry();
  const observer = new Observer({ namespace: "myapp", subsystem: "workers" });
  observer.register(registry);
  await observer.run(() => "done");
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    metricsHandler(registry),
  );
  const response = await fetch(`http://127.0.0.1:${server.addr.port}/metrics`);
  assertStringIncludes(await response.text(), "myapp_workers_successes_total 1\n");
});

test("a retry breaker stops at a particular error", async () => {
  const unrecoverable = new Error("unrecoverable");
  const observer = new Observer({ maxRetries: 5, retryBreaker: circuit.onError(unrecoverable) });
  const error = await assertRejects(() => observer.run(() => Promise.reject(unrecoverable)));
  assertStrictEquals(error, unrecoverable);
  assertEquals(observer.snapshot().retries, 0);
});

test("a closed control refuses new runs", async () => {
  const done = new AbortController();
  const observer = new Observer({ control: circuit.whenClosed(done.signal) });
  await observer.run(() => "before");
  done.abort();
  await assertRejects(() => observer.run(() => "after"), ControlBreakerError);
});

test("maxConcurrency holds, and the rest are pending", async () => {
  const observer = new Observer({ maxConcurrency: 5 });
  const runs = Array.from({ length: 20 }, () =>
    observer.run(async () => {
      await delay(2);
      return observer.snapshot().inFlight;
    }));
  assertObjectMatch(observer.snapshot(), { inFlight: 5, pending: 15 });
  assertEquals(Math.max(...await Promise.all(runs)), 5);
});

test("labelled observers share metrics, each with its own config", async () => {
  const registry = new Registry();
  const vec = new VecObserver({ labelNames: ["service", "pipeline"] });
  vec.register(registry);
  for (const [pipeline, maxRetries] of [["main", 2], ["background", 4]] as const) {
    vec.withLabels("api", pipeline).useConfig({ timeout: 60_000, maxRetries });
    await vec.with({ service: "api", pipeline }).tryRun(fail);
  }
  const text = await registry.metrics();
  assertStringIncludes(text, 'sentinel_retries_total{service="api",pipeline="main"} 2\n');
  assertStringIncludes(text, 'sentinel_retries_total{service="api",pipeline="background"} 4\n');
});

test("`await using` lets the attempt finish and ends the wait", async () => {
  let finishing, waiting;
  {
    await using observer = new Observer({ maxRetries: 1, retryStrategy: retry.constant(60_000) });
    finishing = observer.run(() => delay(10).then(() => "done"));
    waiting = observer.run(fail).catch((error) => error);
    await delay(1);
  }
  assertEquals(await finishing, "done");
  assertInstanceOf(await waiting, ControlBreakerError);
});
