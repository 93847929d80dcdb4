import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import grpc from "@grpc/grpc-js";
import { compose, grpcErrors, stream } from "../../../policy/mod.ts";
import { immediate, Retry } from "../../../retry/mod.ts";
import { errorOf, failWith } from "../../_helpers.ts";
import { CONFLICT, FAILURE, judge, MISTAKE, OVERLOAD, UNREACHABLE } from "./_judge.ts";

const encode = (value) => Buffer.from(JSON.stringify(value));
const decode = (bytes) => JSON.parse(bytes.toString());
const method = (path, responseStream) => ({
  path,
  requestStream: false,
  responseStream,
  requestSerialize: encode,
  requestDeserialize: decode,
  responseSerialize: encode,
  responseDeserialize: decode,
});
const SERVICE = { fail: method("/test/Fail", false), list: method("/test/List", true) };

/** A test with a server whose `fail` ends as its request says, and whose `list` fails once. */
function grpcTest(name, body) {
  test(name, async () => {
    const server = new grpc.Server();
    let lists = 0;
    server.addService(SERVICE, {
      fail({ request: { code, pushback, size } }, answer) {
        const metadata = new grpc.Metadata();
        if (pushback !== undefined) metadata.set("grpc-retry-pushback-ms", pushback);
        if (size !== undefined) answer(null, "x".repeat(size));
        else if (code !== undefined) answer({ code, details: "As asked", metadata });
      },
      list(call) {
        if (lists++ === 0) return call.emit("error", { code: grpc.status.UNAVAILABLE });
        for (const item of [1, 2]) call.write(item);
        call.end();
      },
    });
    const port = await new Promise((resolve, reject) => {
      const credentials = grpc.ServerCredentials.createInsecure();
      server.bindAsync(
        "127.0.0.1:0",
        credentials,
        (error, port) => error ? reject(error) : resolve(port),
      );
    });
    const Client = grpc.makeGenericClientConstructor(SERVICE, "test");
    const client = new Client(`ipv4:127.0.0.1:${port}`, grpc.credentials.createInsecure(), {
      "grpc.enable_http_proxy": 0,
      "grpc.max_receive_message_length": 1_000,
    });
    const call = (request, options = {}) => () =>
      new Promise((resolve, reject) => {
        client.fail(request, options, (error, value) => error ? reject(error) : resolve(value));
      });
    try {
      await body({ call, client, server });
    } finally {
      client.close();
      server.forceShutdown();
    }
  });
}

grpcTest("each status is retried and counted by what it means", async ({ call }) => {
  const verdicts = {
    UNAVAILABLE: UNREACHABLE,
    ABORTED: CONFLICT,
    RESOURCE_EXHAUSTED: OVERLOAD,
    CANCELLED: "not retried, no evidence",
    UNKNOWN: FAILURE,
    DEADLINE_EXCEEDED: FAILURE,
    INTERNAL: FAILURE,
    DATA_LOSS: FAILURE,
  };
  for (let code = 1; code <= 16; code++) {
    const name = grpc.status[code];
    assert.equal(await judge(grpcErrors(), call({ code })), verdicts[name] ?? MISTAKE, name);
  }
});

grpcTest(
  "a pushback is the wait before the retry, and a negative one forbids it",
  async ({ call }) => {
    for (const [pushback, expected] of [["25", [25]], ["0", [0]], ["-1", []], ["soon", []]]) {
      const waits = [];
      const retry = new Retry({ maxRetries: 1, onRetry: ({ wait }) => waits.push(wait) });
      await errorOf(compose(retry, grpcErrors()).run(call({ code: 14, pushback })));
      assert.deepEqual(waits, expected);
    }
  },
);

grpcTest("a message that is too large is the caller's mistake", async ({ call }) => {
  assert.equal(await judge(grpcErrors(), call({ size: 2_000 })), MISTAKE);
});

grpcTest("a call past the client's deadline is not retried", async ({ call }) => {
  assert.equal(await judge(grpcErrors(), call({}, { deadline: Date.now() + 20 })), FAILURE);
});

grpcTest("a server that is gone is retried", async ({ call, server }) => {
  await new Promise((resolve) => server.tryShutdown(resolve));
  assert.equal(await judge(grpcErrors(), call({})), UNREACHABLE);
});

grpcTest("a stream that is unavailable before its first message is retried", async ({ client }) => {
  const policy = compose(new Retry({ retryStrategy: immediate() }), grpcErrors());
  const items = [];
  for await (const item of stream(policy, () => client.list({}))) items.push(item);
  assert.deepEqual(items, [1, 2]);
});

test("it looks through wrappers, and takes no other numeric code for a status", async () => {
  const cause = Object.assign(new Error("[not_found]"), { code: 5, metadata: new Headers() });
  assert.equal(await judge(grpcErrors(), failWith(new Error("No user", { cause }))), MISTAKE);
  const other = new DOMException("No", "InvalidCharacterError");
  assert.equal(await judge(grpcErrors(), failWith(other)), "retried, a failure");
});
