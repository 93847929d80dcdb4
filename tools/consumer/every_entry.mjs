// Runs where the package is installed, and uses each entry once.

import assert from "node:assert/strict";
import * as sentinel from "@sentinel-ts/sentinel";
import { CircuitBreaker, Semaphore } from "@sentinel-ts/sentinel/circuit";
import { createFetch } from "@sentinel-ts/sentinel/http";
import { compose, Timeout, TimeoutError } from "@sentinel-ts/sentinel/policy";
import { RedisSemaphore } from "@sentinel-ts/sentinel/redis";
import { constant, Retry } from "@sentinel-ts/sentinel/retry";
import { register } from "prom-client";

assert.equal(sentinel.TimeoutError, TimeoutError);
assert.equal(sentinel.retry.Retry, Retry);
assert.equal(sentinel.circuit.Semaphore, Semaphore);

const policy = compose(
  new Semaphore(1),
  new Retry({ retryStrategy: constant(1) }),
  new CircuitBreaker(),
  new Timeout(200),
);
assert.equal(await policy.run(({ retryCount }) => retryCount || new Promise(() => {})), 1);

const observer = new sentinel.Observer({ maxRetries: 1, durationBuckets: [1] });
observer.register();
const statuses = [503, 200];
const fetch = createFetch({
  policy: observer,
  fetch: () => new Response("", { status: statuses.shift() }),
});
assert.equal((await fetch("http://127.0.0.1/")).status, 200);

// The application's own default registry is the one that the observer is in.
assert.match(await register.metrics(), /^sentinel_retries_total 1$/m);
const scrape = await sentinel.metricsHandler()(new Request("http://127.0.0.1/metrics"));
assert.match(await scrape.text(), /^sentinel_successes_total 1$/m);

const down = () => Promise.reject(new Error("Redis is down"));
const client = { eval: down, evalsha: down };
const shared = new RedisSemaphore({ client, name: "smoke", permits: 1, onError() {} });
assert.equal(await shared.run(() => "local"), "local");
