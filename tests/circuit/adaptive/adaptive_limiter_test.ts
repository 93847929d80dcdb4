import assert from "node:assert/strict";
import { test } from "node:test";
import { Registry } from "prom-client";
import { AdaptiveLimiter, RateLimiter } from "../../../circuit/mod.ts";
import { Observer } from "../../../mod.ts";
import {
  compose,
  QueueFullError,
  QueueTimeoutError,
  stream,
  Timeout,
} from "../../../policy/mod.ts";
import { clientError } from "../../../retry/mod.ts";
import { deferred, delay, errorOf, failAfter, hang, onFakeClock, watch } from "../../_helpers.ts";
import { scrape } from "../../observer/_books.ts";
import { inVirtualTime, seeded } from "../../simulation/_virtual_time.ts";

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const errorWith = (fields) => Object.assign(new Error("No"), fields);

/** Keeps `callers` callers busy for `ms`, each making its next call 1 ms after the last. */
function keepBusy(callers, ms, call) {
  return inVirtualTime(1, (clock) => {
    const next = () => clock.now < ms && call(clock).then(again, again);
    const again = () => clock.after(1, next);
    times(callers, next);
  });
}

/** The limit after 10 callers have met only this error for a second. */
async function limitAfter(error, options) {
  const limiter = new AdaptiveLimiter(options);
  await keepBusy(10, 1_000, () => limiter.run(failAfter(10, error)));
  return limiter.limit;
}

/** A limiter with one slot, which is taken until `release()`. */
function occupied(options) {
  const limiter = new AdaptiveLimiter({ maxLimit: 1, ...options });
  const { promise, resolve: release } = deferred();
  limiter.run(() => promise);
  const served = [];
  const call = (name, priority) => watch(limiter.run(() => served.push(name), { priority }));
  return { limiter, release, served, call };
}

test("it starts at 10, or as near as its bounds allow", () => {
  const options = [undefined, { initialLimit: 3 }, { minLimit: 20_000 }, { maxLimit: 4 }];
  assert.deepEqual(options.map((each) => new AdaptiveLimiter(each).limit), [10, 3, 20_000, 4]);
});

test("bad options are refused by name", () => {
  for (
    const [options, message] of [
      [{ initialLimit: 0 }, /"initialLimit" must be .* got 0/],
      [{ minLimit: 1.5 }, /"minLimit" must be .* got 1.5/],
      [{ maxLimit: "5" }, /"maxLimit" must be .* got "5"/],
      [{ minLimit: 5, maxLimit: 4 }, /"maxLimit" must be .*"minLimit" \(5\), got 4/],
      [{ minLimit: 5, initialLimit: 4 }, /"initialLimit" must be .*"minLimit" \(5\), got 4/],
      [{ maxLimit: 5, initialLimit: 6 }, /"initialLimit" must be .*"maxLimit" \(5\), got 6/],
      [{ maxQueue: -1 }, /"maxQueue" must be/],
      [{ queueTimeout: NaN }, /"queueTimeout" must be/],
      [{ maxLatency: 0 }, /"maxLatency" must be/],
      [{ isOverload: true }, /"isOverload" must be a function/],
      [{ limit: 5 }, /"limit"/],
    ]
  ) assert.throws(() => new AdaptiveLimiter(options), { message });
});

test("the limit rises while latency holds, up to maxLimit", async () => {
  const [free, capped] = [new AdaptiveLimiter(), new AdaptiveLimiter({ maxLimit: 30 })];
  const highest = new Map([[free, 0], [capped, 0]]);

  for (const limiter of [free, capped]) {
    await keepBusy(100, 200, () => {
      highest.set(limiter, Math.max(highest.get(limiter), limiter.limit));
      return limiter.run(() => delay(10));
    });
  }

  assert.ok(highest.get(free) >= 100 && highest.get(free) <= 200, `${highest.get(free)}`);
  assert.equal(highest.get(capped), 30);
});

test("overload lowers the limit, down to minLimit", async () => {
  for (
    const error of [
      ...[429, 503, 529].map((status) => errorWith({ status })),
      errorWith({ retryAfterMs: 5 }),
      new DOMException("Too slow", "TimeoutError"),
      new Error("Wrapped", { cause: errorWith({ status: 503 }) }),
    ]
  ) assert.deepEqual([await limitAfter(error), await limitAfter(error, { minLimit: 3 })], [1, 3]);
});

test("other errors teach it nothing", async () => {
  for (const error of [new Error("No"), errorWith({ status: 500 }), "text", undefined]) {
    assert.equal(await limitAfter(error), 10);
  }
});

test("a client's own error counts as a success", async () => {
  assert.ok(await limitAfter(clientError(errorWith({ status: 429 }))) > 10);
});

test("isOverload replaces the usual judgement", async () => {
  const isOverload = (error) => error.code === "BUSY";

  assert.equal(await limitAfter(errorWith({ code: "BUSY" }), { isOverload }), 1);
  assert.equal(await limitAfter(errorWith({ status: 503 }), { isOverload }), 10);
});

test("calls that their callers give up on were at least that slow", async () => {
  for (const [patience, expected] of [[100, 1], [2, 10]]) {
    const limiter = new AdaptiveLimiter();
    await keepBusy(1, 500, () => limiter.run(() => delay(10)));

    await keepBusy(10, 3_000, () => compose(new Timeout(patience), limiter).run(hang));

    assert.equal(limiter.limit, expected);
  }
});

test("with maxLatency, a service that is slow from the start is taken to be loaded", async () => {
  const [usual, strict] = [new AdaptiveLimiter(), new AdaptiveLimiter({ maxLatency: 10 })];

  for (const limiter of [usual, strict]) {
    await keepBusy(20, 10_000, () => limiter.run(() => delay(100)));
  }

  assert.ok(usual.limit >= 20, `${usual.limit}`);
  assert.equal(strict.limit, 1);
});

test("it notices when calls that took no time begin to hang", async () => {
  const limiter = new AdaptiveLimiter();
  const policy = compose(limiter, new Timeout(50));

  await keepBusy(4, 2_000, (clock) => policy.run(clock.now < 200 ? () => {} : hang));

  assert.deepEqual([limiter.limit, limiter.inFlight], [1, 0]);
});

test("whatever calls do, the limit is a whole number within its bounds", async () => {
  for (let seed = 1; seed <= 8; seed++) {
    const random = seeded(seed);
    const limiter = new AdaptiveLimiter({ minLimit: 1 + seed % 2, maxLimit: 40 });
    const policy = compose(limiter, new Timeout(300));
    const tasks = [
      () => {},
      hang,
      () => delay(200 * random() ** 4),
      failAfter(1, errorWith({ status: 429 })),
      failAfter(20, new Error("No")),
    ];
    const limits = new Set();

    await keepBusy(12, 3_000, (clock) => {
      limits.add(limiter.limit);
      return policy.run(tasks[Math.floor(seed + clock.now / 400 + 2 * random()) % tasks.length]);
    });

    for (const limit of limits) assert.ok(limit % 1 === 0 && limit > seed % 2 && limit <= 40);
    assert.deepEqual([limiter.inFlight, limiter.pending], [0, 0]);
  }
});

test(
  "a burst waits, and is served in order while it drains",
  onFakeClock(async (clock) => {
    const limiter = new AdaptiveLimiter({ maxLimit: 2 });
    const order = [];

    times(100, (index) => limiter.run(() => (order.push(index), delay(20))));
    const expected = { limit: 2, inFlight: 2, pending: 98, rejections: 0, baseline: 0 };
    assert.deepEqual(limiter.snapshot(), expected);
    await clock.tickAsync(1_500);

    assert.deepEqual(order, times(100, (index) => index));
  }),
);

test("under lasting overload it serves the newest, and refuses the rest soon", async () => {
  const limiter = new AdaptiveLimiter({ maxLimit: 10 });
  const [served, refused] = [[], []];

  await inVirtualTime(1, (clock) =>
    times(1_500, (index) =>
      clock.after(index * 4, () => {
        const note = (waits) => index > 1_000 && index < 1_400 && waits.push(clock.now - index * 4);
        limiter.run(() => (note(served), delay(100))).catch(() => note(refused));
      })));

  assert.ok(served.length > 140 && refused.length > 220);
  assert.ok(served.sort((a, b) => a - b)[served.length >> 1] < 30, `${served}`);
  assert.ok(Math.max(...refused) < 150, `${refused}`);
});

test("by default the wait is scaled to the calls' latency", async () => {
  for (const ms of [50, 5_000]) {
    const limiter = new AdaptiveLimiter({ maxLimit: 1 });
    await keepBusy(1, 5 * ms, () => limiter.run(() => delay(ms)));
    let waited;

    await inVirtualTime(1, (clock) => {
      limiter.run(hang);
      limiter.run(hang).catch(() => waited = clock.now);
    });

    assert.equal(Math.round(waited / ms), 20);
  }
});

test(
  "queueTimeout sets the wait, and 0 makes it endless",
  onFakeClock(async (clock) => {
    const [short, endless] = [70, 0].map((queueTimeout) => occupied({ queueTimeout }).call("a"));

    await clock.tickAsync(69);
    assert.equal(short.status, "pending");
    await clock.tickAsync(1);
    assert.ok(short.error instanceof QueueTimeoutError);
    assert.ok(short.error.retryAfterMs > 0);
    await clock.tickAsync(1e8);
    assert.equal(endless.status, "pending");
  }),
);

test("a full queue refuses with when to come back, and without a stack", async () => {
  const limiter = new AdaptiveLimiter({ maxLimit: 1, maxQueue: 0 });
  await keepBusy(1, 200, () => limiter.run(() => delay(40)));
  limiter.run(hang);

  const error = await errorOf(limiter.run(assert.fail));

  assert.ok(error instanceof QueueFullError);
  assert.equal(error.message, "Refused: the queue is full (maxQueue 0)");
  assert.ok(Math.abs(error.retryAfterMs - 40) <= 1);
  assert.doesNotMatch(error.stack ?? "", /\n\s+at /);
  assert.equal(limiter.snapshot().rejections, 1);
});

test(
  "priority orders the queue",
  onFakeClock(async (clock) => {
    const { call, release, served } = occupied();
    for (const priority of ["low", undefined, "high", "normal"]) call(priority, priority);

    release();
    await clock.tickAsync(0);

    assert.deepEqual(served, ["high", undefined, "normal", "low"]);
  }),
);

test(
  "a full queue sheds the lowest priority first",
  onFakeClock(async (clock) => {
    const { call, release, served } = occupied({ maxQueue: 2 });
    const calls = ["normal", "low", "high", "low", "high"].map((name) => call(name, name));

    release();
    await clock.tickAsync(0);

    assert.deepEqual(served, ["high", "high"]);
    const shed = calls.map(({ error }) => error instanceof QueueFullError);
    assert.deepEqual(shed, [true, true, false, true, false]);
  }),
);

test(
  "a nested run inherits the priority, unless it has its own",
  onFakeClock(async (clock) => {
    const { limiter, call, release, served } = occupied();
    call("normal");
    new Observer().run((context) =>
      Promise.all([
        limiter.run(() => served.push("own"), { ...context, priority: "low" }),
        limiter.run(() => served.push("inherited"), context),
      ]), { priority: "high" });

    release();
    await clock.tickAsync(0);

    assert.deepEqual(served, ["inherited", "normal", "own"]);
  }),
);

test("an unknown priority is refused", async () => {
  const run = async () => await new AdaptiveLimiter().run(assert.fail, { priority: "urgent" });
  await assert.rejects(run, { message: /"priority" must be .*"high".*got "urgent"/ });
});

test(
  "it holds a timer only while a call waits",
  onFakeClock(async (clock) => {
    const { limiter, call, release } = occupied();
    assert.equal(clock.countTimers(), 0);
    const caller = new AbortController();
    watch(limiter.run(hang, { signal: caller.signal }));
    assert.equal(clock.countTimers(), 1);
    caller.abort();
    assert.equal(clock.countTimers(), 0);

    call("a");
    release();
    await clock.tickAsync(0);

    assert.deepEqual([clock.countTimers(), limiter.inFlight, limiter.pending], [0, 0, 0]);
  }),
);

test(
  "streams keep their slots, and raise the limit as soon as they deliver",
  onFakeClock(async (clock) => {
    const limiter = new AdaptiveLimiter();
    async function* tokens() {
      yield await delay(100);
      yield await delay(60_000);
    }
    const read = async () => {
      for await (const _ of stream(limiter, tokens));
    };

    const streams = watch(Promise.all(times(50, read)));
    await clock.tickAsync(1_000);
    assert.deepEqual([limiter.inFlight, limiter.pending], [50, 0]);
    await clock.tickAsync(60_000);

    assert.deepEqual([streams.status, limiter.inFlight], ["fulfilled", 0]);
    assert.ok(limiter.limit >= 50);
  }),
);

test("streams that end in overload lower the limit", async () => {
  const limiter = new AdaptiveLimiter();
  async function* tokens() {
    yield await delay(10);
    await failAfter(100, errorWith({ status: 529 }))();
  }

  await keepBusy(10, 1, async () => {
    for await (const _ of stream(limiter, tokens));
  });

  assert.ok(limiter.limit < 10, `${limiter.limit}`);
});

test(
  "an Observer counts its refusals as the queue's",
  onFakeClock(async (clock) => {
    const observer = new Observer({ adaptiveLimiter: { maxLimit: 1, maxQueue: 1 } });
    const registry = new Registry();
    observer.register(registry);

    const [, late, full] = times(3, () => watch(observer.run(hang)));
    await clock.tickAsync(60_000);

    assert.ok(late.error instanceof QueueTimeoutError && full.error instanceof QueueFullError);
    const samples = Object.entries(await scrape(registry));
    const rejections = samples.filter(([name, count]) => name.includes("rejected_by") && count > 0);
    assert.deepEqual(rejections.map(([name, count]) => [/"(.*)"/.exec(name)[1], count]), [
      ["queue", 2],
    ]);
  }),
);

test(
  "in an Observer each attempt takes a slot, after the rate limit and before the timeout",
  onFakeClock(async (clock) => {
    const { limiter, release } = occupied({ queueTimeout: 0 });
    const observer = new Observer({
      rateLimiter: new RateLimiter({ limit: 2, interval: 1e6 }),
      adaptiveLimiter: limiter,
      timeout: 50,
      maxRetries: 1,
      retryStrategy: () => 100,
    });
    const run = watch(observer.run(({ retryCount }) => retryCount === 0 ? hang() : "served"));

    await clock.tickAsync(500);
    assert.deepEqual([run.status, limiter.pending], ["pending", 1]);
    release();
    await clock.tickAsync(60);
    assert.deepEqual([run.status, limiter.inFlight], ["pending", 0]);
    await clock.tickAsync(100);
    assert.equal(run.value, "served");

    limiter.run(hang);
    const error = await errorOf(observer.run(hang, { maxRetries: 0 }));
    assert.deepEqual([error.name, limiter.pending], ["RateLimitError", 0]);
  }),
);
