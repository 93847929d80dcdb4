// Observers that shut down together.

import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, Observer } from "../../../mod.ts";
import { delay, onFakeClock, watch } from "../../_helpers.ts";

const flaky = ({ retryCount }) =>
  delay(10).then(() => retryCount || Promise.reject(new Error("once")));

function service() {
  const server = new Observer();
  const users = new Observer();
  const db = new Observer({ maxConcurrency: 1, maxRetries: 1, retryStrategy: () => 50 });
  const request = () =>
    server.run(async (context) => {
      await db.run(flaky, context);
      return await users.run(({ signal }) => db.run(flaky, { signal }), context);
    });
  return { server, users, db, request };
}

for (const order of [["server", "users", "db"], ["db", "users", "server"]]) {
  test(
    `shutting down ${order.join(", ")} at once fails no request that has begun`,
    onFakeClock(async (clock) => {
      const parts = service();
      const requests = [1, 2, 3].map(() => watch(parts.request()));
      const stranger = watch(parts.db.run(flaky));
      await clock.tickAsync(20);
      const drained = watch(Promise.all(order.map((name) => parts[name].shutdown())));
      const late = watch(parts.request());
      await clock.runAllAsync();
      assert.deepEqual(requests.map(({ value }) => value), [1, 1, 1]);
      assert.deepEqual(drained.value, [true, true, true]);
      assert.deepEqual([stranger.error.code, late.error.code], ["SHUTTING_DOWN", "SHUTTING_DOWN"]);
    }),
  );
}

test(
  "an observer that shuts down alone lets no nested run in",
  onFakeClock(async (clock) => {
    const { db, request } = service();
    await db.shutdown();
    const run = watch(request());
    await clock.runAllAsync();
    assert.equal(run.error.code, "SHUTTING_DOWN");
  }),
);

test("a run whose parent has finished is not let in", async () => {
  const { server, db } = service();
  const context = await server.run((context) => context);
  await Promise.all([server.shutdown(), db.shutdown()]);
  assert.equal((await db.tryRun(() => {}, context)).error.code, "SHUTTING_DOWN");
});

test(
  "composed observers drain as nested ones do",
  onFakeClock(async (clock) => {
    const { server, db } = service();
    const runs = [1, 2].map(() => watch(compose(server, db).run(flaky)));
    watch(Promise.all([db.shutdown(), server.shutdown()]));
    await clock.runAllAsync();
    assert.deepEqual(runs.map(({ value }) => value), [1, 1]);
  }),
);
