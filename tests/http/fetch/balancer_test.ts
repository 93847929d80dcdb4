import assert from "node:assert/strict";
import { createServer } from "node:http";
import { test } from "node:test";
import { Balancer } from "../../../circuit/mod.ts";
import { createFetch } from "../../../http/mod.ts";
import { Observer } from "../../../mod.ts";
import { hang, onFakeClock, watch } from "../../_helpers.ts";
import { mocked } from "../_mocks.ts";
import { listen, quickly, withServer } from "../_server.ts";

const [A, B] = ["http://a.invalid", "https://b.invalid:8443"];
const balanced = (endpoints, answers, options) =>
  mocked(answers, { balancer: new Balancer(endpoints), ...options });

test("no call fails while replicas are stopped, and one that is started again is used", async () => {
  const start = (name, port) => listen(createServer((_, response) => response.end(name)), port);
  const servers = await Promise.all(["a", "b", "c"].map((name) => start(name)));
  const send = createFetch({
    policy: new Observer({ preset: "standard" }),
    balancer: new Balancer(servers.map(({ url }) => url)),
  });
  const hearFrom = async (names) => {
    const missing = new Set(names);
    for (const end = Date.now() + 20_000; missing.size > 0;) {
      assert.ok(Date.now() < end, `${[...missing]} got no call`);
      missing.delete(await (await send("/who")).text());
    }
  };
  try {
    await hearFrom("abc");
    await servers[0].close();
    for (let i = 0; i < 15; i++) await hearFrom("bc");
    servers[0] = await start("a", Number(new URL(servers[0].url).port));
    await hearFrom("a");
    await servers[1].close();
    for (let i = 0; i < 15; i++) await hearFrom("ac");
  } finally {
    await Promise.all(servers.map(({ close }) => close()));
  }
});

test("a Request keeps its method, headers, body and length", () =>
  withServer([503, 200], async ({ url, requests }) => {
    const send = createFetch({ policy: quickly(), balancer: new Balancer([new URL(url)]) });
    for (const method of ["PUT", "POST"]) {
      const init = { method, body: "abc", headers: { "x-id": "1" } };
      await (await send(new Request(`${A}/users?page=2`, init))).text();
    }
    assert.deepEqual(
      requests.map(({ method, url, headers, body }) =>
        [method, url, headers["x-id"], headers["content-length"], body].join(" ")
      ),
      ["PUT", "PUT", "POST"].map((method) => `${method} /users?page=2 1 3 abc`),
    );
  }));

test("no input names another host", async () => {
  const { send, calls } = balanced([A], [200]);
  const paths = {
    "/users?page=2#top": "/users?page=2",
    "users": "/users",
    "": "/",
    "?page=2": "/?page=2",
    "//other.invalid/x": "//other.invalid/x",
    "/\\other.invalid/x": "//other.invalid/x",
    "\\\\other.invalid/x": "///other.invalid/x",
    "/\t/other.invalid": "//other.invalid",
    "/..//other.invalid": "//other.invalid",
    "@other.invalid/x": "/@other.invalid/x",
    ".other.invalid/x": "/.other.invalid/x",
    ":81/x": "/:81/x",
    "https://other.invalid/x?y": "/x?y",
    "https://other.invalid//third.invalid": "//third.invalid",
    " http:other.invalid": "/",
  };
  for (const input of Object.keys(paths)) await send(input);
  assert.deepEqual(calls.map(({ input }) => input), Object.values(paths).map((path) => A + path));

  for (const input of ["file:///x", "data:,x", "other.invalid:80/x", "http://u:p@other.invalid/"]) {
    await assert.rejects(send(input), { name: "TypeError", message: /must be http: or https:/ });
  }
  assert.equal(calls.length, Object.keys(paths).length);
});

test("what is no balancer, or no origin, is named", async () => {
  assert.throws(() => createFetch({ balancer: [A] }), /"balancer" must be a Balancer/);
  const { send, calls } = balanced(["a.invalid:80"], [200]);
  await assert.rejects(send("/"), /the balancer's endpoint must be http: .*"a.invalid:80"/);
  assert.equal(calls.length, 0);
});

test(
  "a retry goes to another endpoint, after a failing status or the request's own timeout",
  onFakeClock(async (clock) => {
    for (const first of [503, hang]) {
      const { send, calls } = balanced([A, B], [first, 200]);
      const call = watch(send("/x", { timeout: 50 }));
      await clock.runAllAsync();
      assert.equal(call.value.status, 200);
      assert.deepEqual(calls.map(({ input }) => input).sort(), [`${A}/x`, `${B}/x`]);
    }
  }),
);

test("prepare and propagate see the endpoint", async () => {
  const seen = [];
  const prepare = ({ url }) => void seen.push(url);
  const propagate = ({ href }) => seen.push(href) > 0;
  await balanced([B], [200], { prepare, propagate }).send("/x");
  assert.deepEqual(seen, [`${B}/x`, `${B}/x`]);
});

test(
  "a dead primary doesn't shut out its standby",
  onFakeClock(async (clock) => {
    const answer = (url) => new Response(null, { status: url.startsWith(A) ? 500 : 200 });
    const { send } = mocked([answer], {
      policy: new Observer({ preset: "standard" }),
      balancer: new Balancer([A], { backups: [B] }),
    });
    for (let i = 0; i < 100; i++) {
      const call = watch(send("/"));
      await clock.tickAsync(1_000);
      assert.equal(call.value?.status, 200, `call ${i}`);
    }
  }),
);

const spent = (seconds) => ({ "x-ratelimit-remaining": "0", "x-ratelimit-reset": `${seconds}` });

/** A client of hosts that each always give one answer, and the requests that they have had. */
function ofHosts(answers, options) {
  const sent = [];
  const send = createFetch({
    policy: new Observer({ preset: "standard" }),
    balancer: new Balancer(Object.keys(answers).map((name) => `http://${name}.invalid`)),
    fetch(url, { headers, body }) {
      const host = new URL(url).host[0];
      sent.push({ host, at: Date.now(), body, signedFor: headers.get("x-host") });
      return Promise.resolve(new Response(null, answers[host]));
    },
    ...options,
  });
  return { send, sent };
}

test(
  "one endpoint's wait, or its spent quota, binds only that endpoint",
  onFakeClock(async (clock) => {
    const busy = (seconds) => ({ status: 503, headers: { "retry-after": `${seconds}` } });
    for (const a of [busy(20), busy(120), { headers: spent(20) }, { headers: spent(3_000) }]) {
      const { send, sent } = ofHosts({ a, b: {}, c: {} }, { followRateLimit: !a.status });
      for (let i = 0; i < 75; i++) {
        const calls = [1, 2, 3].map(() => watch(send("/")));
        await clock.tickAsync(250);
        assert.deepEqual(calls.map(({ value }) => value?.status), [200, 200, 200]);
      }
      assert.equal(new Set(sent.filter(({ host }) => host === "a").map(({ at }) => at)).size, 1);
      sent.length = 0;
      Object.assign(a, { status: 200, headers: {} });
      await clock.tickAsync(3_000_000);
      await Promise.all([1, 2, 3].map(() => send("/")));
      assert.ok(sent.some(({ host }) => host === "a"));
    }
  }),
);

test(
  "when every endpoint asks for a wait, it is obeyed",
  onFakeClock(async (clock) => {
    const busy = { status: 503, headers: { "retry-after": "20" } };
    const { send, sent } = ofHosts({ a: busy, b: busy });
    send("/");
    await clock.runAllAsync();
    assert.ok(sent[1].at - sent[0].at < 1_000 && sent[2].at - sent[1].at >= 20_000);
  }),
);

test(
  "with no quota left anywhere, a call is prepared for the first to reset, or refused",
  onFakeClock(async (clock) => {
    for (const seconds of [20, 2_000]) {
      const answers = { a: { headers: spent(3_000) }, b: { headers: spent(seconds) } };
      const prepare = (request) => void request.headers.set("x-host", new URL(request.url).host[0]);
      const { send, sent } = ofHosts(answers, { followRateLimit: true, prepare });
      await send("/");
      await send("/");
      const call = watch(send("/", { method: "POST", body: "abc" }));
      await clock.runAllAsync();
      if (seconds > 60) assert.deepEqual([call.error?.name, sent.length], ["RateLimitError", 2]);
      else {
        const at = sent[0].at + 20_000;
        assert.deepEqual(sent.slice(2), [{ host: "b", at, body: "abc", signedFor: "b" }]);
      }
    }
  }),
);
