import assert from "node:assert/strict";
import { createServer } from "node:net";
import { test } from "node:test";
import vm from "node:vm";
import {
  circuit,
  isPanicError,
  Observer,
  panic,
  RateLimitError,
  RecoveredPanic,
  retry,
  RetryError,
  TimeoutError,
} from "../../mod.ts";
import { deferred, errorOf, failWith, onFakeClock } from "../_helpers.ts";
import { assertBooks, finish, recorder, untilAborted } from "./_books.ts";

const throwing = (value) => () => {
  throw value;
};

test("a non-Error and a plain TypeError, ReferenceError or RangeError are panics", async () => {
  const bugs = [new TypeError("t"), new ReferenceError("r"), new RangeError("r")];
  const others = ["text", 0, null, undefined, { code: 1 }, Symbol("s"), Object.create(null)];
  for (const value of [...bugs, ...others, vm.runInNewContext("new TypeError('other realm')")]) {
    for (const task of [throwing(value), failWith(value)]) {
      const observer = new Observer();
      const error = await errorOf(observer.run(task));
      assert.ok(error instanceof RecoveredPanic);
      assert.equal(error.value, value);
      assert.equal(error.cause, value);
      assertBooks(observer, { failures: 1, errors: 1, panics: 1 });
    }
  }
});

test("other errors, subclasses of TypeError among them, are failures", async () => {
  class ValidationError extends TypeError {}
  const errors = [
    new Error("e"),
    new SyntaxError("bad JSON"),
    new ValidationError("v"),
    new DOMException("d", "AbortError"),
    new Error("wrapped", { cause: new TypeError("t") }),
    vm.runInNewContext("new Error('other realm')"),
  ];
  const observer = new Observer();
  for (const error of errors) assert.equal(await errorOf(observer.run(throwing(error))), error);
  assertBooks(observer, { failures: errors.length, errors: errors.length });
});

test("a real bug's stack shows where it was", async () => {
  const error = await errorOf(new Observer().run(function readsNothing({ metadata }) {
    return metadata.user;
  }));
  assert.match(error.stack, /readsNothing/);
  assert.ok(error.value instanceof TypeError);
});

test("panic(value) throws a RecoveredPanic, which no observer wraps again", async () => {
  const value = new Error("the ledger doesn't add up");
  assert.throws(() => panic(value), { name: "RecoveredPanic", value });
  const [outer, inner] = [new Observer(), new Observer()];
  const error = await errorOf(outer.run(() => inner.run(() => panic(value))));
  assert.equal(error.value, value);
  for (const observer of [outer, inner]) {
    assertBooks(observer, { failures: 1, errors: 1, panics: 1 });
  }
});

test("a panic is retried, and isPanicError finds it in the RetryError", async () => {
  const observer = new Observer({ maxRetries: 1 });
  const error = await errorOf(observer.run(({ retryCount }) => {
    throw retryCount === 0 ? "bug" : new Error("failure");
  }));
  assert.ok(error instanceof RetryError && isPanicError(error));
  assertBooks(observer, { failures: 1, errors: 2, panics: 1, retries: 1 });
  assert.deepEqual([new TypeError(), undefined, "bug"].map(isPanicError), [false, false, false]);
});

test("onPanic, or a fatal tag on the bug, stops the retries", async () => {
  const breaking = new Observer({ maxRetries: 3, retryBreaker: circuit.onPanic() });
  const tagged = new Observer({ maxRetries: 3 });
  await assert.rejects(breaking.run(throwing("bug")), RecoveredPanic);
  await assert.rejects(tagged.run(throwing(retry.fatal(new TypeError()))), RecoveredPanic);
  for (const observer of [breaking, tagged]) {
    assertBooks(observer, { failures: 1, errors: 1, panics: 1 });
  }
});

test("without recoverPanics a panic is counted, not retried and rethrown as it was", async () => {
  for (const value of [new TypeError("bug"), "bug", undefined]) {
    const observer = new Observer({ recoverPanics: false, maxRetries: 5, maxConcurrency: 1 });
    const task = ({ retryCount }) => Promise.reject(retryCount === 0 ? new Error("flaky") : value);
    assert.equal(await errorOf(observer.run(task)), value);
    assert.equal(await observer.run(() => "the slot is free"), "the slot is free");
    assertBooks(observer, { successes: 1, failures: 1, errors: 2, panics: 1, retries: 1 });
  }
});

test("a rethrown panic carries no tag that would stop an outer retry", async () => {
  const inner = new Observer({ recoverPanics: false });
  const outer = new retry.Retry({ maxRetries: 1, retryStrategy: retry.immediate() });
  await assert.rejects(outer.run(() => inner.run(throwing(new TypeError()))), { attempts: 2 });
});

test("isPanic replaces the rule", async () => {
  const observer = new Observer({ isPanic: (thrown) => thrown instanceof SyntaxError });
  await assert.rejects(observer.run(throwing(new SyntaxError())), RecoveredPanic);
  assert.equal(await errorOf(observer.run(throwing("text"))), "text");
  assertBooks(observer, { failures: 2, errors: 2, panics: 1 });
});

test(
  "isPanic can't make a panic of a timeout or a refusal",
  onFakeClock(async (clock) => {
    const observer = new Observer({ timeout: 10, isPanic: () => true });
    assert.ok((await finish(clock, observer.run(untilAborted))).error instanceof TimeoutError);
    await assert.rejects(observer.run(throwing(new RateLimitError())), RateLimitError);
    assertBooks(observer, { failures: 2, errors: 2, timeouts: 1 });
  }),
);

test("when isPanic throws, the usual rule decides", async () => {
  const { hooks, of } = recorder();
  const observer = new Observer({ isPanic: throwing("broken"), hooks });
  await observer.tryRun(throwing(new TypeError()));
  await observer.tryRun(throwing(new Error()));
  assert.deepEqual(of("onCallbackError"), ["broken", "broken"]);
  assertBooks(observer, { failures: 2, errors: 2, panics: 1 });
});

/** Listens on loopback, and calls `onRequest` with each socket that has sent something. */
async function listen(onRequest) {
  const sockets = new Set();
  const server = createServer((socket) => {
    sockets.add(socket.on("error", () => {}).once("data", () => onRequest(socket)));
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const close = () => {
    for (const socket of sockets) socket.destroy();
    return new Promise((resolve) => server.close(resolve));
  };
  return { url: `http://127.0.0.1:${server.address().port}/`, close };
}

async function assertNetworkFailure(task) {
  const observer = new Observer();
  const error = await errorOf(observer.run(task));
  assert.ok(!isPanicError(error), error.message);
  assertBooks(observer, { failures: 1, errors: 1 });
}

test("a refused connection is not a panic", async () => {
  const { url, close } = await listen(() => {});
  await close();
  await assertNetworkFailure(({ signal }) => fetch(url, { signal }));
});

for (const [how, cut] of [["closed", "destroy"], ["reset", "resetAndDestroy"]]) {
  test(`a connection ${how} before the headers is not a panic`, async () => {
    const { url, close } = await listen((socket) => socket[cut]());
    await assertNetworkFailure(({ signal }) => fetch(url, { signal })).finally(close);
  });

  test(`a connection ${how} in the body is not a panic`, async () => {
    const headersRead = deferred();
    const { url, close } = await listen((socket) => {
      socket.write("HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\nonly the start");
      headersRead.promise.then(() => socket[cut]());
    });
    let status;
    await assertNetworkFailure(async ({ signal }) => {
      const response = await fetch(url, { signal });
      status = response.status;
      headersRead.resolve();
      return await response.text();
    }).finally(close);
    assert.equal(status, 200);
  });
}

test("an answer that is not HTTP is not a panic", async () => {
  const { url, close } = await listen((socket) => socket.end("nonsense\r\n\r\n"));
  await assertNetworkFailure(({ signal }) => fetch(url, { signal })).finally(close);
});

test("fetching an invalid URL is a panic", async () => {
  const observer = new Observer();
  await assert.rejects(observer.run(() => fetch("not a URL")), RecoveredPanic);
  assertBooks(observer, { failures: 1, errors: 1, panics: 1 });
});

test("the network errors of older runtimes are not panics", async () => {
  await assertNetworkFailure(throwing(new TypeError("error sending request for url")));
  const refused = Object.assign(new TypeError("Unable to connect"), { code: "ConnectionRefused" });
  await assertNetworkFailure(throwing(refused));
});

test("an error is known by its class or its tag, and only a built-in one's name makes a bug", async () => {
  const tagged = (tag) => ({ name: "Declined", [Symbol.toStringTag]: tag });
  const failures = [
    Object.assign(new Error(), tagged("Declined")),
    Object.assign(new Error(), { name: "TypeError" }),
    Object.assign(new TypeError(), { constructor: undefined }),
    tagged("Error"),
  ];
  const observer = new Observer();
  for (const error of failures) assert.equal(await errorOf(observer.run(throwing(error))), error);
  await assert.rejects(observer.run(throwing(tagged("ErrorEvent"))), RecoveredPanic);
});

test("isPanic may answer with any truthy or falsy value", async () => {
  const observer = new Observer({ isPanic: (thrown) => thrown.code });
  await observer.tryRun(throwing(new TypeError()));
  await observer.tryRun(throwing(Object.assign(new Error(), { code: "E_BUG" })));
  assertBooks(observer, { failures: 2, errors: 2, panics: 1 });
});
