import assert from "node:assert/strict";
import { test } from "node:test";
import { createFetch } from "../../../http/mod.ts";
import { CircuitOpenError, Observer, RetryError, VecObserver } from "../../../mod.ts";
import { errorOf } from "../../_helpers.ts";
import { deadUrl, reset, stall, statusOf, withServer } from "../_server.ts";

function counts(observer) {
  const { successes, failures, errors, retries, timeouts, panics } = observer.snapshot();
  return { successes, failures, errors, retries, timeouts, panics };
}

const NONE = { successes: 0, failures: 0, errors: 0, retries: 0, timeouts: 0, panics: 0 };

test("failing statuses and resets are errors, not panics, and a 404 is a success", () =>
  withServer([503, reset, 404, 501], async ({ url }) => {
    const observer = new Observer({ maxRetries: 3 });
    const fetch = createFetch({ policy: observer });
    assert.equal(await statusOf(fetch(url)), 404);
    assert.equal(await statusOf(fetch(url)), 501);
    await assert.rejects(fetch("no url"), TypeError);
    assert.deepEqual(counts(observer), {
      ...NONE,
      successes: 1,
      failures: 1,
      errors: 3,
      retries: 2,
    });
  }));

test("a request's timeout and maxRetries reach the Observer, and each timeout counts once", () =>
  withServer([stall], async ({ url }) => {
    const observer = new Observer();
    const sending = createFetch({ policy: observer })(url, { timeout: 20, maxRetries: 1 });
    await assert.rejects(sending, RetryError);
    assert.deepEqual(counts(observer), {
      ...NONE,
      failures: 1,
      errors: 2,
      retries: 1,
      timeouts: 2,
    });
  }));

test("a body that breaks off while a task reads it is no panic", () =>
  withServer([(response, request) => {
    response.writeHead(200, { "content-length": 100 }).write("part");
    setTimeout(reset, 50, response, request);
  }], async ({ url }) => {
    const observer = new Observer();
    await assert.rejects(observer.run(async () => (await fetch(url)).text()), TypeError);
    assert.deepEqual(counts(observer), { ...NONE, failures: 1, errors: 1 });
  }));

test("with one Observer per host, a dead host opens only its own circuit", () =>
  withServer([200], async ({ url }) => {
    const dead = await deadUrl();
    const hosts = new VecObserver({
      labelNames: ["host"],
      circuitBreaker: { failureThreshold: 2 },
    });
    const fetch = createFetch({ policy: (request) => hosts.withLabels(new URL(request.url).host) });
    for (let i = 0; i < 2; i++) assert.ok(await errorOf(fetch(dead)) instanceof TypeError);
    await assert.rejects(fetch(dead), CircuitOpenError);
    assert.equal(await statusOf(fetch(url)), 200);
    assert.deepEqual(counts(hosts.withLabels(new URL(url).host)), { ...NONE, successes: 1 });
  }));
