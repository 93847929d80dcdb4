import assert from "node:assert/strict";
import { test } from "node:test";
import { RetryError } from "../../../policy/mod.ts";
import { errorOf, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";
import { foreign, mocked, refused } from "../_mocks.ts";
import { NOWHERE } from "../_server.ts";

const MIB = 1024 * 1024;

test("the methods that are repeated are the idempotent ones, or those given in any case", async () => {
  const repeated = async (options) => {
    const methods = [];
    for (const method of ["GET", "HEAD", "OPTIONS", "QUERY", "put", "DELETE", "POST", "PATCH"]) {
      if ((await mocked([503, 200], options).send(NOWHERE, { method })).ok) methods.push(method);
    }
    return methods;
  };
  assert.deepEqual(await repeated(), ["GET", "HEAD", "OPTIONS", "QUERY", "put", "DELETE"]);
  assert.deepEqual(await repeated({ retryMethods: ["post"] }), ["POST"]);
});

test("a body of up to 8 MiB is sent again", async () => {
  for (const [size, attempts] of [[8 * MIB, 3], [8 * MIB + 1, 1]]) {
    const { send, calls } = mocked([503]);
    await send(NOWHERE, { method: "PUT", body: new Uint8Array(size) });
    assert.equal(calls.length, attempts);
  }
});

test("a response of more than 64 MiB is not buffered", async () => {
  const chunk = new Uint8Array(MIB);
  const body = new ReadableStream({ pull: (stream) => stream.enqueue(chunk) });
  const { send } = mocked([foreign({ body })], { until: "buffered" });
  await assert.rejects(send(NOWHERE), new RegExp(`"maxResponseBytes" \\(${64 * MIB}\\)`));
});

test("userAgent replaces that of headers, and there is none by default", async () => {
  const headers = { "user-agent": "a" };
  for (
    const [options, agent] of [[{}, null], [{ headers }, "a"], [{ headers, userAgent: "b" }, "b"]]
  ) {
    const { send, calls } = mocked([200], options);
    await send(NOWHERE);
    assert.equal(calls[0].init.headers.get("user-agent"), agent);
  }
});

test(
  "by default there are three attempts of 30 s, and then a RetryError",
  onFakeClock(async (clock) => {
    const { send, calls } = mocked([hang], { policy: undefined });
    const seen = watch(send(NOWHERE));
    await clock.runAllAsync();
    assert.ok(seen.error instanceof RetryError);
    assert.deepEqual([calls.length, seen.error.cause.timeout], [3, 30_000]);
  }),
);

test("throwLastError rejects with the last attempt's own error", async () => {
  const error = refused();
  assert.equal(
    await errorOf(mocked([failWith(error)], { throwLastError: true }).send(NOWHERE)),
    error,
  );
});
