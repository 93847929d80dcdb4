// The items that a policy gives in place of the task's are read within the policies around it.

import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, Fallback, Observer, retry, stream, Timeout } from "../../../mod.ts";
import { delay, failWith, onFakeClock, via } from "../../_helpers.ts";
import { assertBooks, finish } from "../../observer/_books.ts";

const down = failWith(new Error("down"));

async function* slowly() {
  for (const item of ["a", "b", "c"]) yield item, await delay(40);
}

async function drain(items) {
  const all = [];
  try {
    for await (const item of items) all.push(item);
  } catch (error) {
    all.push(error.name);
  }
  return all;
}

const STAND_INS = {
  "a Fallback": (make) => new Fallback((_, context) => make(context)),
  "a Fallback behind a user's policy": (make) => via(new Fallback((_, context) => make(context))),
  "a user's policy": (make) => ({ run: (task, run) => task(run).catch(() => make(run)) }),
};

for (const [name, standIn] of Object.entries(STAND_INS)) {
  test(
    `the items of ${name} are bounded as the task's would be`,
    onFakeClock(async (clock) => {
      const [cut, whole] = [["a", "b", "TimeoutError"], ["a", "b", "c"]];
      for (
        const [policy, expected] of [
          [new Observer({ totalTimeout: 50, policies: [standIn(slowly)] }), cut],
          [compose(new Observer({ totalTimeout: 50 }), standIn(slowly)), cut],
          [compose(new Timeout(50), new retry.Retry(), standIn(slowly)), cut],
          [new Observer({ timeout: 50, policies: [standIn(slowly)] }), whole],
        ]
      ) assert.deepEqual((await finish(clock, drain(stream(policy, down)))).value, expected);
    }),
  );

  test(`the items of ${name} hold the permits, and their failure is counted`, async () => {
    let signal;
    const observer = new Observer({ maxRetries: 2 });
    const breaking = async function* (context) {
      signal = context.signal;
      yield "a";
      throw new Error("cut");
    };
    const items = stream(compose(observer, standIn(breaking)), down);
    await items.next();
    assertBooks(observer, { inFlight: 1 });
    await assert.rejects(items.next(), /cut/);
    assertBooks(observer, { failures: 1, errors: 1 });
    assert.equal(signal.aborted, true);
  });

  test(`${name} that fails before its first item leaves it to the next`, async () => {
    const empty = () => ({ [Symbol.asyncIterator]: () => ({ next: down }) });
    const policy = compose(new Fallback(() => ["last"]), standIn(empty));
    assert.deepEqual(await drain(stream(policy, down)), ["last"]);
  });
}

test(
  "a Timeout around a Fallback and a Retry bounds the Fallback's whole stream",
  onFakeClock(async (clock) => {
    const policy = compose(
      new Timeout(50),
      new Fallback(slowly),
      new retry.Retry({ maxRetries: 0 }),
    );
    const { value } = await finish(clock, drain(stream(policy, down)));
    assert.deepEqual(value, ["a", "b", "TimeoutError"]);
  }),
);
