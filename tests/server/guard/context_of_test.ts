import assert from "node:assert/strict";
import { test } from "node:test";
import { Semaphore } from "../../../circuit/mod.ts";
import { compose, Timeout } from "../../../policy/mod.ts";
import { contextOf, middleware, protect } from "../../../server/mod.ts";
import { failWith, hang, onFakeClock } from "../../_helpers.ts";
import { secondCopy } from "../../_second_copy.ts";
import { ok, pass, request, tap } from "../_direct.ts";

test("the context is found by the request or its wrapper, and by another copy of the package", async () => {
  const raw = request();
  await protect(ok, { key: () => "client" })(raw);
  assert.equal(contextOf(raw).key, "client");
  assert.equal(contextOf({ raw }), contextOf(raw));
  assert.equal((await secondCopy("server")).contextOf(raw), contextOf(raw));
});

test("what is no object is refused", () => {
  assert.throws(() => contextOf(7), /^TypeError: Cannot get context: "request" must/);
});

test(
  "once an inner guard has answered, the context is the outer one's again",
  onFakeClock(async (clock) => {
    for (const answer of [ok, () => new Response(tap().body), failWith(new Error("A bug"))]) {
      const asked = request();
      const inner = protect(answer, { key: () => "inner" });
      let after;
      const handler = async (request) => {
        await inner(request).catch(() => {});
        after = contextOf(request);
        return hang();
      };
      protect(handler, { policy: new Timeout(100), key: () => "outer" })(asked);
      await clock.tickAsync(100);
      assert.deepEqual([after.key, after.signal.aborted], ["outer", true]);
    }
  }),
);

test(
  "an inner guard's run has the outer one's deadline and priority",
  onFakeClock(async () => {
    const seen = [];
    const policy = {
      run: (task, options) => (seen.push(options.priority), compose().run(task, options)),
    };
    const outer = { policy: new Timeout(1_000), priority: () => "high" };
    const note = (request) => (seen.push(contextOf(request).remaining), ok());
    await protect(protect(note, { policy }), outer)(request());
    const pair = await pass(middleware(outer));
    await pass(middleware({ policy }), (_response, request) => note(request), pair);
    assert.deepEqual(seen, ["high", 1_000, "high", 1_000]);
  }),
);

test(
  "an outer guard's cooperative timeout is a 504 for a request in an inner one's queue",
  onFakeClock(async (clock) => {
    const inner = { policy: new Semaphore(1) };
    inner.policy.run(hang);
    const outer = { policy: new Timeout(100, { cancellation: "cooperative" }) };
    const responding = protect(protect(assert.fail, inner), outer)(request());
    const { response } = await pass(middleware(inner), assert.fail, await pass(middleware(outer)));
    await clock.tickAsync(100);
    assert.deepEqual([(await responding).status, response.statusCode], [504, 504]);
  }),
);

test("a guard leaves nothing on a request that a log or a copy would show", async () => {
  const asked = request();
  const before = Reflect.ownKeys(asked);
  await protect(ok)(asked);
  assert.deepEqual(Reflect.ownKeys(asked), before);
});

test("a copy of version 0.1 and this one find each other's contexts, in the map that they share", async () => {
  const contexts = globalThis[Symbol.for("sentinel.requestContexts")];
  const [ours, theirs, context] = [request(), request(), { key: "older" }];
  await protect(ok, { key: () => "newer" })(ours);
  contexts.set(theirs, context);
  assert.deepEqual([contexts.get(ours).key, contextOf({ raw: theirs })], ["newer", context]);
});
