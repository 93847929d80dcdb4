// What a user's tests do, the same under Jest and Vitest. `timers` is `jest` or `vi`.

const hang = () => new Promise(() => {});
const fail = () => Promise.reject(new Error("down"));

module.exports = (sentinel, { test, expect, afterEach, timers }) => {
  const { Cache, circuit, Observer, retry, Timeout, TimeoutError } = sentinel;
  afterEach(() => timers.useRealTimers());

  test("an observer retries on real timers, and is scraped", async () => {
    const observer = new Observer({ maxRetries: 2, retryStrategy: retry.constant(1) });
    observer.register();

    expect(await observer.run(({ retryCount }) => retryCount < 2 ? fail() : "done")).toBe("done");

    const scrape = await sentinel.metricsHandler()(new Request("http://127.0.0.1/metrics"));
    expect(await scrape.text()).toMatch(/^sentinel_retries_total 2$/m);
  });

  // Jest runs tests in a realm of their own, where the runtime's errors are no `instanceof Error`.
  test("the error of AbortSignal.timeout is a timeout, not a panic", async () => {
    const observer = new Observer();
    const signal = AbortSignal.timeout(1);

    await observer.tryRun(() =>
      new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)))
    );

    expect(observer.snapshot()).toMatchObject({ timeouts: 1, panics: 0 });
  });

  test("an error of the file system is a failure, not a panic", async () => {
    const observer = new Observer();

    await observer.tryRun(() => require("node:fs/promises").readFile(`${__filename}.missing`));

    expect(observer.snapshot()).toMatchObject({ errors: 1, panics: 0 });
  });

  test("a timeout follows fake timers to the millisecond", async () => {
    timers.useFakeTimers();
    let error;
    new Timeout(30_000).run(hang).catch((caught) => error = caught);

    await timers.advanceTimersByTimeAsync(29_999);
    expect(error).toBeUndefined();
    await timers.advanceTimersByTimeAsync(1);
    expect(error).toBeInstanceOf(TimeoutError);
  });

  test("retries wait on fake timers, and leave none behind", async () => {
    timers.useFakeTimers();
    const start = Date.now();
    const times = [];
    const policy = new Observer({
      maxRetries: 3,
      retryStrategy: retry.useDelays([1_000, 2_000, 4_000]),
      timeout: 60_000,
    });
    const run = policy.tryRun(() => (times.push(Date.now() - start), fail()));

    await timers.advanceTimersByTimeAsync(7_000);

    expect((await run).error).toMatchObject({ name: "RetryError", attempts: 4 });
    expect(times).toEqual([0, 1_000, 3_000, 7_000]);
    expect(timers.getTimerCount()).toBe(0);
  });

  test("retries without a wait need no tick of fake timers", async () => {
    timers.useFakeTimers();
    const policy = new retry.Retry({ maxRetries: 3, retryStrategy: retry.constant(60_000) });

    await expect(policy.run(fail, { skipWaits: true })).rejects.toMatchObject({ attempts: 4 });
  });

  test("a circuit, a cache and a rate limit see fake time pass", async () => {
    const breaker = new circuit.CircuitBreaker({ failureThreshold: 1, openTimeout: 5_000 });
    const cache = new Cache({ ttl: 5_000 });
    const limiter = new circuit.RateLimiter({ limit: 1, interval: 5_000 });
    timers.useFakeTimers();
    await breaker.run(fail).catch(() => {});
    await cache.get("key", () => "old");
    limiter.tryAcquire();
    const look =
      async () => [breaker.state, await cache.get("key", () => "new"), limiter.tryAcquire()];

    await timers.advanceTimersByTimeAsync(4_999);
    expect(await look()).toEqual(["open", "old", false]);
    await timers.advanceTimersByTimeAsync(1);
    expect(await look()).toEqual(["halfOpen", "new", true]);
  });

  test("real timers work again after fake ones", async () => {
    const timeout = new Timeout(5);
    timers.useFakeTimers();
    await timeout.run(() => "done");
    await timers.advanceTimersByTimeAsync(3_600_000);
    timers.useRealTimers();

    await expect(timeout.run(hang)).rejects.toBeInstanceOf(TimeoutError);
  });
};
