// A polite API client: it says who it is, sends one request at a time, slows down after a failure,
// and holds every caller back when the server says Retry-After.

import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { circuit, compose, Observer, retry } from "../mod.ts";
import { createFetch } from "../http/mod.ts";

const start = performance.now();
const log = (text: string) =>
  console.log(`${(performance.now() - start).toFixed(0).padStart(5)} ms  ${text}`);

// A stand-in for the API, which refuses its third request.
let requests = 0;
const server = createServer((request, response) => {
  if (++requests === 3) response.writeHead(429, { "Retry-After": "1" });
  log(`${response.statusCode} for ${request.url}`);
  response.end(JSON.stringify({ page: request.url }));
});
await new Promise<void>((listening) => server.listen(0, "127.0.0.1", listening));
const api = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;

// The Pacer is inside the Retry, so retries are paced too, and outside the Observer, so waiting for
// a turn is no part of the timeout.
const observer = new Observer({
  namespace: "crawler",
  timeout: 5_000,
  circuitBreaker: { tripOnOverload: false },
});
const politeFetch = createFetch({
  policy: compose(
    new retry.Retry({ maxRetries: 3 }),
    new circuit.Pacer({ minWait: 50, maxWait: 10_000 }),
    observer,
  ),
  userAgent: "example-crawler/1.0",
  headers: { Accept: "application/json" },
});

const pages = await Promise.all([1, 2, 3, 4, 5].map(async (page) => {
  const response = await politeFetch(`${api}/pages/${page}`);
  if (!response.ok) throw new Error(`Cannot load page ${page}: ${response.status}`);
  return await response.json();
}));

const { successes, errors } = observer.snapshot();
log(`${pages.length} pages: ${successes} requests succeeded and ${errors} failed`);
server.close();
server.closeAllConnections();
