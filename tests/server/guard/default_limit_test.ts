import assert from "node:assert/strict";
import { test } from "node:test";
import { middleware, protect } from "../../../server/mod.ts";
import { deferred, hang, onFakeClock } from "../../_helpers.ts";
import { logOf, ok, pass, request, settled, tap } from "../_direct.ts";

function onDefaultPolicy(body) {
  return onFakeClock((clock) => {
    const handler = protect((_request, work) => work());

    /** Whether a request gets a slot at once. One that doesn't leaves again. */
    async function enters(work = hang) {
      const client = new AbortController();
      let hasEntered = false;
      handler(request({ signal: client.signal }), () => (hasEntered = true, work())).catch(
        () => {},
      );
      await settled();
      if (!hasEntered) client.abort();
      return hasEntered;
    }

    /** Fills the free slots with long polls, and says how many that took. */
    async function fill() {
      let count = 0;
      while (count < 100 && await enters()) count++;
      return count;
    }

    async function take(ms, count = 1, end = ok) {
      for (let i = 0; i < count; i++) await enters(() => (clock.tick(ms), end()));
    }

    async function assertPollsYieldBetween(min, max) {
      await fill();
      clock.tick(min);
      assert.equal(await enters(), false);
      clock.tick(max - min);
      assert.equal(await enters(), true);
    }

    return body({ clock, enters, fill, take, assertPollsYieldBetween });
  });
}

test(
  "a request keeps its slot for a second, however quick the others are",
  onDefaultPolicy(async ({ take, assertPollsYieldBetween }) => {
    await take(10, 3);
    await assertPollsYieldBetween(999, 1_001);
  }),
);

test(
  "a request keeps its slot for ten times the usual latency",
  onDefaultPolicy(async ({ clock, take, assertPollsYieldBetween }) => {
    clock.tick(7_000);
    await take(500, 3);
    await assertPollsYieldBetween(4_990, 5_010);
  }),
);

test(
  "one long request hardly moves the usual latency",
  onDefaultPolicy(async ({ take, assertPollsYieldBetween }) => {
    await take(200, 20);
    await take(60_000);
    await assertPollsYieldBetween(2_000, 3_000);
  }),
);

test(
  "the usual latency follows a lasting change",
  onDefaultPolicy(async ({ take, assertPollsYieldBetween }) => {
    await take(100, 40);
    await take(1_000, 60);
    await assertPollsYieldBetween(8_000, 10_000);
  }),
);

test(
  "a handler that throws says nothing of the usual latency",
  onDefaultPolicy(async ({ take, assertPollsYieldBetween }) => {
    await take(500, 3, () => Promise.reject(new Error("down")));
    await assertPollsYieldBetween(999, 1_001);
  }),
);

test(
  "only the requests that have taken too long give up their slots",
  onDefaultPolicy(async ({ clock, enters, fill }) => {
    for (let i = 0; i < 4; i++) await enters();
    clock.tick(600);
    assert.equal(await fill(), 6);
    clock.tick(600);
    assert.equal(await fill(), 4);
  }),
);

test(
  "a stream gives up its slot at the headers",
  onDefaultPolicy(async ({ enters }) => {
    for (let i = 0; i < 12; i++) assert.ok(await enters(() => new Response(tap().body)));
  }),
);

test(
  "however the latency grows under load, the limit stays at 10 or more",
  onFakeClock(async (clock) => {
    const running = [];
    const handler = protect(() => new Promise((resolve) => running.push(resolve)));
    for (let round = 1; round <= 20; round++) {
      for (let i = 0; i < 20; i++) handler(request());
      await settled();
      assert.ok(running.length >= 10, `${running.length} in round ${round}`);
      clock.tick(round ** 2);
      for (const answer of running.splice(0)) answer(new Response(null));
      await settled();
    }
  }),
);

test(
  "a response that ends without writeHead gives its slot back too",
  onFakeClock(async () => {
    const guard = middleware();
    for (let i = 0; i < 12; i++) {
      const { response } = await pass(guard, (response) => response.writableEnded = true);
      assert.equal(response.writableEnded, true);
      response.emit("finish");
    }
  }),
);

test(
  "on node:http, a request that has given up its slot still answers or fails as it would",
  onFakeClock(async (clock) => {
    const [guard, work, error] = [middleware(), deferred(), new Error("A bug")];
    const failing = await pass(guard, () => work.promise);
    const answering = await pass(guard);
    for (let i = 0; i < 8; i++) await pass(guard);
    clock.tick(2_000);
    assert.equal((await pass(guard, (response) => response.end("ok"))).response.body, "ok");

    const log = await logOf(() => {
      work.reject(error);
      answering.response.end("news").emit("finish");
    });

    assert.deepEqual(log.map(([, error]) => error), [error]);
    assert.deepEqual([failing.response.statusCode, answering.response.body], [500, "news"]);
  }),
);
