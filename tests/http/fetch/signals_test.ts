// What servers say about waiting and retrying, as they really write it.

import assert from "node:assert/strict";
import { createServer } from "node:https";
import { createServer as createTcpServer } from "node:net";
import { test } from "node:test";
import { WebSocket } from "ws";
import { Pacer } from "../../../circuit/mod.ts";
import { connectWebSocket, createFetch } from "../../../http/mod.ts";
import { compose } from "../../../policy/mod.ts";
import { errorOf, onFakeClock, watch } from "../../_helpers.ts";
import { selfSigned } from "../_certificate.ts";
import { listen, NOWHERE, quickly, spy, stub, withServer } from "../_server.ts";

const NOW = Date.UTC(2026, 0, 1);
const dateIn = (ms) => new Date(NOW + ms).toUTCString();
const SPENT = { "x-ratelimit-remaining": "0" };
const USUAL = 7;

/** The status and headers of a first answer, and the wait before the retry; none if there is none. */
const CASES = [
  [429, { "retry-after": "2.0" }, 2_000],
  [429, { "retry-after": "4.03" }, 4_030],
  [429, { "retry-after": "0.0001" }, 1],
  [429, { "retry-after": "2, 2" }, 2_000],
  [429, { "retry-after-ms": "1500" }, 1_500],
  [429, { "retry-after-ms": "1499.5", "retry-after": "2" }, 1_500],
  [429, { "x-ms-retry-after-ms": "1500", "retry-after": "2" }, 1_500],
  [503, { "x-amz-retry-after": "1500" }, 1_500],
  [429, { "retry-after-ms": "soon", "retry-after": "2" }, 2_000],
  [503, { "retry-after": dateIn(-28_000), date: dateIn(-30_000) }, 2_000],
  [503, { "retry-after": dateIn(92_000), date: dateIn(90_000) }, 2_000],
  [503, { "retry-after": dateIn(2_000), date: "junk" }, 2_000],
  [529, {}, USUAL],
  [403, { "retry-after": "3" }, 3_000],
  [413, { "retry-after": "3" }, 3_000],
  [403, SPENT, USUAL],
  [403, { ...SPENT, "x-ratelimit-reset": `${NOW / 1_000 + 5}` }, 5_000],
  [403, { ...SPENT, "x-ratelimit-reset": `${NOW / 1_000 - 25}`, date: dateIn(-30_000) }, 5_000],
  [403, { ...SPENT, "x-ratelimit-reset": `${NOW / 1_000 - 5}` }, USUAL],
  [429, { ...SPENT, "x-ratelimit-reset": "9", "retry-after": "1" }, 1_000],
  [503, { ...SPENT, "x-ratelimit-reset": "3600" }, USUAL],
  [403, { ...SPENT, "x-ratelimit-reset": `${NOW / 1_000 + 3_600}` }],
  [403, {}],
  [403, { "x-ratelimit-remaining": "1", "x-ratelimit-reset": "5" }],
  [403, { "retry-after": "soon" }],
  [413, {}],
  [413, SPENT],
  [404, { "retry-after": "1" }],
  [200, { "retry-after": "1", ...SPENT }],
];

for (const [status, headers, wait] of CASES) {
  const outcome = wait === undefined ? "is not retried" : `is retried after ${wait} ms`;
  test(
    `a ${status} with ${JSON.stringify(headers)} ${outcome}`,
    onFakeClock(async (clock) => {
      clock.setSystemTime(NOW);
      const fetch = stub([status, headers], 200);
      const seen = watch(
        createFetch({ fetch, policy: quickly({ retryStrategy: () => USUAL }) })(NOWHERE),
      );
      await clock.runAllAsync();
      assert.deepEqual(fetch.times, wait === undefined ? [0] : [0, wait]);
      assert.equal(seen.value.status, wait === undefined ? status : 200);
    }),
  );
}

test("failures begin at 500, whatever is retried", async () => {
  for (const [status, errors] of [[499, 0], [500, 1], [599, 1]]) {
    const policy = spy();
    await createFetch({ policy, retryStatuses: [], fetch: stub(status) })(NOWHERE);
    assert.equal(policy.errors.length, errors, `${status}`);
  }
});

test("retryStatuses replaces the rules that go by headers too", async () => {
  const fetch = stub([403, { "retry-after": "0" }]);
  await createFetch({ policy: quickly(), retryStatuses: [503], fetch })(NOWHERE);
  assert.equal(fetch.times.length, 1);
});

test(
  "behind a Pacer, each of these holds back the next call",
  onFakeClock(async (clock) => {
    const answers = [
      [403, { "retry-after": "2" }],
      [413, { "retry-after": "2.0" }],
      [529, { "retry-after-ms": "2000" }],
      [403, { ...SPENT, "x-ratelimit-reset-after": "2" }],
    ];
    for (const answer of answers) {
      const fetch = stub(answer, 200);
      const paced = createFetch({ fetch, policy: new Pacer({ minWait: 0, jitter: 0 }) });
      for (let i = 0; i < 2; i++) paced(NOWHERE);
      await clock.runAllAsync();
      assert.deepEqual(fetch.times, [0, 2_000]);
    }
  }),
);

test(
  "behind a Pacer, an epoch time in Retry-After doesn't hang later calls",
  onFakeClock(async (clock) => {
    const fetch = stub([429, { "retry-after": `${NOW / 1_000}` }], 200);
    const paced = createFetch({ fetch, policy: compose(quickly(), new Pacer({ minWait: 0 })) });
    const calls = [1, 2].map(() => watch(paced(NOWHERE)));
    await clock.tickAsync(3_600_000);
    assert.equal(calls[0].value.status, 429);
    assert.notEqual(calls[1].status, "pending");
  }),
);

async function attemptsOf(connect) {
  const seen = spy();
  await errorOf(connect(compose(quickly(), seen)));
  return seen.errors.length;
}

test("an untrusted certificate is tried once", async () => {
  const server = await listen(createServer(selfSigned(), (_, response) => response.end()));
  const url = server.url.replace("http", "https");
  try {
    assert.equal(await attemptsOf((policy) => createFetch({ policy })(url)), 1);
    assert.equal(await attemptsOf((policy) => connectWebSocket(url, { policy, WebSocket })), 1);
  } finally {
    await server.close();
  }
});

test("so is a server that speaks no TLS", async () => {
  const answer = (socket) => socket.once("data", () => socket.end("HTTP/1.1 400 Bad\r\n\r\n"));
  const server = await listen(createTcpServer(answer));
  const url = server.url.replace("http", "https");
  const attempts = await attemptsOf((policy) => createFetch({ policy })(url)).finally(server.close);
  assert.equal(attempts, 1);
});

test("a connection that is dropped during the TLS handshake is retried", async () => {
  const server = await listen(createTcpServer((socket) => socket.once("data", () => socket.end())));
  const url = server.url.replace("http", "https");
  const attempts = await attemptsOf((policy) => createFetch({ policy })(url)).finally(server.close);
  assert.equal(attempts, 3);
});

test("QUERY is safe to repeat", async () => {
  const fetch = stub(503, 200);
  const init = { method: "QUERY", body: "q" };
  assert.equal((await createFetch({ policy: quickly(), fetch })(NOWHERE, init)).status, 200);
});

test("maxReplayBytes counts a string's bytes, up to three for a character", () =>
  withServer([503], async ({ url, requests }) => {
    for (const [maxReplayBytes, attempts] of [[6, 3], [5, 1], [4, 1]]) {
      const fetch = createFetch({ policy: quickly(), maxReplayBytes });
      await (await fetch(url, { method: "PUT", body: "€€" })).text();
      assert.equal(requests.splice(0).length, attempts, `${maxReplayBytes}`);
    }
  }));
