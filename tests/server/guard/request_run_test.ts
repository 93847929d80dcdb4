import assert from "node:assert/strict";
import { test } from "node:test";
import { Observer } from "../../../observer/mod.ts";
import { compose } from "../../../policy/mod.ts";
import { Retry } from "../../../retry/mod.ts";
import { contextOf, protect } from "../../../server/mod.ts";
import { errorOf, failWith, onFakeClock } from "../../_helpers.ts";
import { ok, outcomes, request, settled, tap } from "../_direct.ts";

test("the policy hears of a status from 500 up as a ServerError, and the client gets the response", async () => {
  const errors = [];
  const policy = {
    run: (task, options) => compose().run(task, options).catch((e) => errors.push(e)),
  };
  for (const status of [499, 500, 503]) {
    const response = await protect(() => new Response(null, { status }), { policy })(request());
    assert.equal(response.status, status);
  }
  await settled();
  assert.deepEqual(errors.map(({ name, status, message }) => [name, status, message]), [
    ["ServerError", 500, "The handler answered 500"],
    ["ServerError", 503, "The handler answered 503"],
  ]);
});

test("a request isn't retried, but a run that is nested in it is", async () => {
  const retry = new Retry({ retryStrategy: () => 0 });
  const policy = new Observer({ maxRetries: 3, retryStrategy: () => 0 });
  await errorOf(protect(failWith(new Error("down")), { policy })(request()));
  assert.equal(policy.snapshot().retries, 0);

  const flaky = ({ retryCount }) => retryCount === 0 ? Promise.reject(new Error("flaky")) : ok();
  const handler = protect((request) => retry.run(flaky, contextOf(request)));
  assert.equal((await handler(request())).status, 200);
});

test(
  "an attempt's timeout ends at the headers",
  onFakeClock(async (clock) => {
    const [stream, policy] = [tap(), new Observer({ timeout: 100 })];
    const response = await protect(() => new Response(stream.body), { policy })(request());
    await clock.tickAsync(200);
    stream.controller.close();
    assert.equal(await response.text(), "first");
    await settled();
    assert.deepEqual(outcomes(policy), { successes: 1 });
  }),
);

test("under the default policy, a client that leaves a stream aborts the handler's signal", async () => {
  const [stream, client] = [tap(), new AbortController()];
  const asked = request({ signal: client.signal });
  await protect(() => new Response(stream.body))(asked);
  await settled();
  assert.equal(contextOf(asked).signal.aborted, false);
  client.abort();
  assert.deepEqual([contextOf(asked).signal.aborted, stream.isCancelled], [true, true]);
});

test("under the default policy, what the handler throws is thrown on", async () => {
  const bug = new TypeError("A bug");
  assert.equal(await errorOf(protect(failWith(bug))(request())), bug);
});
