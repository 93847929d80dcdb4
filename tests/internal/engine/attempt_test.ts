// A task that runs inside another's attempt, and what an abort waits for then.

import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, Observer, Timeout } from "../../../mod.ts";
import { delay, hang, onFakeClock, via, watch } from "../../_helpers.ts";

test(
  "behind a user's policy, an abandoned task counts once, until it ends",
  onFakeClock(async (clock) => {
    const observer = new Observer({ timeout: 10, policies: [via(compose())] });
    watch(observer.run(() => delay(30)));
    await clock.tickAsync(10);
    assert.equal(observer.snapshot().abandoned, 1);
    await clock.tickAsync(20);
    assert.equal(observer.snapshot().abandoned, 0);
  }),
);

test(
  "a user's policy that hangs after its task has succeeded is abandoned at the deadline",
  onFakeClock(async (clock) => {
    const stuck = { run: (task, options) => compose().run(task, options).then(hang) };
    const run = watch(compose(new Timeout(10), stuck).run(() => 1));
    await clock.tickAsync(10);
    assert.equal(run.error.timeout, 10);
  }),
);
