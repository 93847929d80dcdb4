// As with `fakeTimers: { enableGlobally: true }`: the first timers that Sentinel sees are fake.

jest.useFakeTimers();
const sentinel = require("@sentinel-ts/sentinel");

test("a timeout is exact on the timers that Sentinel was loaded under", async () => {
  const onError = jest.fn();
  new sentinel.Timeout(30_000).run(() => new Promise(() => {})).catch(onError);

  await jest.advanceTimersByTimeAsync(30_000);

  expect(onError).toHaveBeenCalledWith(expect.any(sentinel.TimeoutError));
});

require("./cases.cjs")(sentinel, { test, expect, afterEach, timers: jest });
