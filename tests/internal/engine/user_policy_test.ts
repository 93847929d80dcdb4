// What a run carries across a user's policy or an Observer.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Cache, circuit, compose, Observer, RejectedError, retry, Timeout } from "../../../mod.ts";
import {
  delay,
  errorOf,
  failAfter,
  failWith,
  hang,
  onFakeClock,
  via,
  watch,
} from "../../_helpers.ts";
import { assertBooks, finish } from "../../observer/_books.ts";

const boom = new Error("boom");
const cooperative = () => new Timeout(1_000, { cancellation: "cooperative" });
const retrying = (options = {}) => new retry.Retry({ retryStrategy: () => 0, ...options });
const dropsOptions = (policy) => ({ run: (task) => policy.run(task) });
const nests = (a, b) => ({
  run: (task, options) => a.run((context) => b.run(task, context), options),
});

const BETWEEN = {
  "a policy that delegates": () => via(compose()),
  "an Observer": () => new Observer(),
  "an Observer behind a user's policy": () => via(new Observer()),
  "a policy that drops its options": () => dropsOptions(compose()),
  "a policy that nests two runs": () => nests(compose(), new Observer()),
};

for (const [name, between] of Object.entries(BETWEEN)) {
  test(
    `across ${name}, an aborted cooperative task keeps its permit`,
    onFakeClock(async (clock) => {
      const policy = compose(new circuit.Semaphore(1), between(), cooperative());
      const controller = new AbortController();
      const first = watch(policy.run(failAfter(50, boom), { signal: controller.signal }));
      const second = watch(policy.run(() => clock.now));

      controller.abort("stop");
      await clock.runAllAsync();

      assert.deepEqual([first.error, second.value], ["stop", 50]);
    }),
  );

  test(`across ${name}, a task knows its retry`, async () => {
    const seen = [];
    const task = (
      { retryCount, lastError },
    ) => (seen.push([retryCount, lastError]), Promise.reject(boom));
    const policy = name.includes("drops")
      ? compose(between(), retrying())
      : compose(retrying(), between());
    await errorOf(policy.run(task));
    assert.deepEqual(seen, [[0, undefined], [1, boom], [2, boom]]);
  });

  test(
    `across ${name}, an abandoned task shows once`,
    onFakeClock(async (clock) => {
      const observer = new Observer({ timeout: 10, policies: [between()] });
      watch(observer.run(() => delay(50)));
      await clock.tickAsync(10);
      assert.equal(observer.snapshot().abandoned, 1);
      await clock.tickAsync(40);
      assert.equal(observer.snapshot().abandoned, 0);
    }),
  );

  test(`across ${name}, a refusal is counted once, by its place`, async () => {
    const breaker = new circuit.CircuitBreaker();
    breaker.isolate();
    const labels = [];
    const hooks = { onRejected: ({ rejectedBy }) => labels.push(rejectedBy) };
    const observer = new Observer({ circuitBreaker: compose(between(), breaker), hooks });
    await observer.tryRun(hang);
    assertBooks(observer, { failures: 1, errors: 1, rejections: 1 });
    assert.deepEqual(labels, ["circuit"]);
  });

  test(`across ${name}, a run keeps its cost and priority`, async () => {
    const limiter = new circuit.RateLimiter({ limit: 10, interval: 3_600_000 });
    let priority;
    const spy = { run: (task, options) => (priority = options.priority, task(options)) };
    await compose(between(), limiter, spy).run(() => {}, { cost: 7, priority: "low" });
    assert.deepEqual([limiter.status().remaining, priority], [3, "low"]);
  });
}

test("a run's maxRetries is taken once, also by a policy behind a user's", async () => {
  for (
    const policy of [
      compose(via(new Observer()), new Observer()),
      compose(new Observer(), via(new Observer())),
      compose(via(retrying()), via(retrying()), retrying()),
    ]
  ) {
    let calls = 0;
    await errorOf(policy.run(() => (calls++, Promise.reject(boom)), { maxRetries: 3 }));
    assert.equal(calls, 4);
  }
});

test(
  "a run's timeout goes to the innermost Timeout, also behind a user's policy",
  onFakeClock(async (clock) => {
    for (const [outer, inner] of [[via, compose], [compose, via], [via, via]]) {
      const policy = compose(outer(new Timeout(25)), retrying(), inner(new Timeout(500)));
      const start = clock.now;
      const { error } = await finish(clock, policy.run(hang, { timeout: 10 }));
      assert.deepEqual([error.timeout, error.cause.timeout, clock.now - start], [25, 10, 25]);
    }
  }),
);

test(
  "a run's timeout passes an observer's `policies` on its way further in",
  onFakeClock(async (clock) => {
    const policy = compose(new Observer({ policies: [new Timeout(50)] }), new Timeout(500));
    assert.equal((await finish(clock, policy.run(hang, { timeout: 10 }))).error.timeout, 10);
  }),
);

const cutters = {
  "races it": { run: (task, options) => Promise.race([task(options), failAfter(10, boom)()]) },
  "aborts it": {
    run(task, options) {
      const controller = new AbortController();
      setTimeout(() => controller.abort(boom), 10);
      return compose().run(task, { ...options, signal: controller.signal });
    },
  },
};

for (const [how, cutter] of Object.entries(cutters)) {
  for (const place of ["semaphore", "hedge", "circuitBreaker", "rateLimiter", "adaptiveLimiter"]) {
    test(
      `a user's ${place} that fails an attempt under way, as it ${how}, counts one error`,
      onFakeClock(async (clock) => {
        const observer = new Observer({ [place]: cutter });
        const { error } = await finish(clock, observer.run(failAfter(50, new Error("late"))));
        assert.equal(error, boom);
        assertBooks(observer, { failures: 1, errors: 1 });
      }),
    );
  }
}

test("a user's breaker that only rewords an error adds none, and one that refuses adds one", async () => {
  const rewording = (make) => ({
    run: (task, options) => task(options).catch(() => Promise.reject(make())),
  });
  const plain = new Observer({ circuitBreaker: rewording(() => new Error("reworded")) });
  const refusing = new Observer({ circuitBreaker: rewording(() => new RejectedError()) });
  for (const observer of [plain, refusing]) await observer.tryRun(failWith(boom));
  assertBooks(plain, { failures: 1, errors: 1 });
  assertBooks(refusing, { failures: 1, errors: 2, rejections: 1 });
});

test("the same error counts again when it ends a later try", async () => {
  let calls = 0;
  const circuitBreaker = { run: (task, options) => calls++ ? Promise.reject(boom) : task(options) };
  const observer = new Observer({ maxRetries: 1, circuitBreaker });
  await observer.tryRun(failWith(boom));
  assertBooks(observer, { failures: 1, errors: 2, retries: 1 });
});

test(
  "a hedge is counted once, whether a Hedge behind a user's policy makes it or the user's own",
  onFakeClock(async (clock) => {
    const own = {
      run: (task, options) => Promise.any([task(options), delay(10).then(() => task(options))]),
    };
    const hedge = () => new retry.Hedge({ delay: 10 });
    for (const policy of [own, via(hedge()), dropsOptions(hedge())]) {
      const observer = new Observer({ hedge: policy });
      await finish(clock, observer.run(() => delay(50)));
      assertBooks(observer, { successes: 1, hedges: 1 });
    }
  }),
);

test(
  "a load behind a user's policy outlives the caller that began it",
  onFakeClock(async (clock) => {
    const policy = compose(via(new Cache({ ttl: 0 })), new Timeout(1_000));
    const controller = new AbortController();
    const first = watch(
      policy.run(() => delay(50, "value"), { key: "k", signal: controller.signal }),
    );
    const second = watch(policy.run(hang, { key: "k" }));

    controller.abort("stop");
    await clock.tickAsync(0);
    assert.equal(first.error, "stop");
    await clock.tickAsync(50);

    assert.equal(second.value, "value");
  }),
);

test("one observer twice in a composition keeps each run's books apart", async () => {
  const observer = new Observer({ rateLimiter: { limit: 1, interval: 3_600_000 } });
  await errorOf(compose(observer, observer).run(hang));
  assertBooks(observer, { failures: 2, errors: 2, rejections: 1 });
});

const callsTwice = { run: (task, options) => task(options).catch(() => task(options)) };
const failsOnce = () => {
  let calls = 0;
  return () => calls++ === 0 ? Promise.reject(boom) : "ok";
};

test(
  "a semaphore that calls its task again leaves the run one slot and one place in the books",
  onFakeClock(async (clock) => {
    const observer = new Observer({ maxConcurrency: 1, semaphore: callsTwice });
    for (let i = 0; i < 2; i++) {
      assert.equal((await finish(clock, observer.run(failsOnce()))).value, "ok");
    }
    assertBooks(observer, { successes: 2, errors: 2 });
  }),
);

test(
  "a semaphore that calls its task after it has failed the run takes no slot",
  onFakeClock(async (clock) => {
    const late = (task, options) => (delay(10).then(() => task(options)), Promise.reject(boom));
    const observer = new Observer({ maxConcurrency: 1, semaphore: { run: late } });
    await finish(clock, observer.run(() => "late"));
    observer.useConfig({ maxConcurrency: 1 });

    assert.equal((await finish(clock, observer.run(() => "ok"))).value, "ok");
    assertBooks(observer, { successes: 1, failures: 1, errors: 1 });
  }),
);

test("a second call by a user's breaker or limiter is no hedge", async () => {
  for (const name of ["circuitBreaker", "rateLimiter"]) {
    const observer = new Observer({ hedge: { delay: 600_000 }, [name]: callsTwice });
    await observer.run(failsOnce());
    assertBooks(observer, { successes: 1, errors: 1 });
  }
});

test(
  "a Timeout that has outlasted its own time on a run's timeout keeps that",
  onFakeClock(async (clock) => {
    const slow = { run: (task, options) => delay(50).then(() => task(options)) };
    const policy = compose(new Timeout(20), slow, via(new Timeout(999)));
    const run = await finish(clock, policy.run(() => delay(10, "ok"), { timeout: 100 }));
    assert.equal(run.value, "ok");
  }),
);

test(
  "a Timeout behind a user's policy leaves a run's timeout to one further in from the start",
  onFakeClock(async (clock) => {
    const slow = { run: (task, options) => delay(50).then(() => task(options)) };
    const policy = compose(via(new Timeout(20)), slow, new Timeout(999));
    const run = await finish(clock, policy.run(() => "ok", { timeout: 100 }));
    assert.equal(run.error.timeout, 20);
  }),
);

test(
  "a shutdown lets a hedge go on that waits within its attempt",
  onFakeClock(async (clock) => {
    const policies = [new circuit.Semaphore(1)];
    const observer = new Observer({ hedge: { delay: 10 }, policies });
    const tasks = [failAfter(50, boom), () => "hedge"];
    const run = watch(observer.run(() => tasks.shift()()));
    await clock.tickAsync(20);

    await finish(clock, observer.shutdown());

    assert.equal(run.value, "hedge");
  }),
);

test(
  "a hedge within another's hedge is counted once behind a user's policy",
  onFakeClock(async (clock) => {
    const observer = new Observer({ hedge: via(new retry.Hedge({ delay: 10 })) });
    await finish(clock, compose(new retry.Hedge({ delay: 5 }), observer).run(() => delay(50)));
    assert.equal(observer.snapshot().hedges, 2);
  }),
);

test("a retry behind a user's policy begins with no last error, within another retry too", async () => {
  const seen = [];
  const policy = compose(retrying({ maxRetries: 1 }), via(retrying({ maxRetries: 1 })));
  await errorOf(policy.run(({ lastError }) => (seen.push(lastError), Promise.reject(boom))));
  assert.deepEqual(seen, [undefined, boom, undefined, boom]);
});

test(
  "an Observer within two cooperative timeouts leaves a late failure the cause",
  onFakeClock(async (clock) => {
    const config = { timeout: 10, totalTimeout: 20, cancellation: "cooperative" };
    const policy = compose(new Observer(config), new Observer());
    const { error } = await finish(clock, policy.run(failAfter(50, boom)));
    assert.deepEqual([error.timeout, error.cause], [20, boom]);
  }),
);
