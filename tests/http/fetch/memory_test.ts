import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { createServer } from "node:http";
import process from "node:process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { endless, listen } from "../_server.ts";

const FIXTURE = fileURLToPath(import.meta.url).replace("memory_test", "_memory_fixture");
const FLAGS = globalThis.Deno
  ? ["run", "-A", "--no-check", "--v8-flags=--expose-gc"]
  : ["--expose-gc"];
const SLOW = { timeout: 240_000 };

/** Runs a scenario in a child process, against a server in this one. */
async function play(scenario, handle) {
  let mostSockets = 0;
  const { url, sockets, close } = await listen(createServer((request, response) => {
    mostSockets = Math.max(mostSockets, sockets.size);
    handle(request, response);
  }));
  try {
    const args = [...FLAGS, FIXTURE, scenario, url];
    const { stdout, stderr } = await promisify(execFile)(process.execPath, args, SLOW);
    assert.doesNotMatch(stderr, /MaxListeners/);
    return { result: JSON.parse(stdout), mostSockets };
  } finally {
    await close();
  }
}

function countBytes(request, response) {
  let bytes = 0;
  request.on("data", (chunk) => bytes += chunk.length).on("end", () => response.end(`${bytes}`));
}

test(
  "10,000 retried requests on one signal pile up no sockets, listeners or heap",
  SLOW,
  async () => {
    const failed = new Set();
    const { result, mostSockets } = await play("retries", ({ url }, response) => {
      if (failed.delete(url)) return response.end("ok");
      failed.add(url);
      response.writeHead(503).end("busy");
    });
    assert.equal(result.successes, 10_000);
    assert.equal(result.listeners.most, 1);
    assert.ok(result.growth < 3e6, `the heap grew by ${result.growth}`);
    assert.ok(mostSockets < 200, `${mostSockets} sockets were open`);
  },
);

test("the caller's signal aborts a body after garbage collection", SLOW, async () => {
  const { result } = await play("aborts", (_request, response) => endless(200)(response));
  assert.equal(Object.keys(result).length, 9);
  assert.deepEqual(Object.entries(result).filter(([, name]) => name !== "AbortError"), []);
});

test(
  "so does a context, which keeps few of its responses from garbage collection",
  SLOW,
  async () => {
    const { result } = await play("context", (_request, response) => endless(200)(response));
    assert.deepEqual(result.outcomes, ["AbortError", "AbortError"]);
    assert.ok(result.kept < 25, `${result.kept} were kept`);
  },
);

test("a large Request survives garbage collection while it waits", SLOW, async () => {
  assert.equal((await play("queued", countBytes)).result, 1_000_000);
});

for (const scenario of ["stream", "putRequest", "postRequest", "wrappedFetch"]) {
  test(`a 200 MB upload is not buffered: ${scenario}`, SLOW, async () => {
    const { result } = await play(scenario, countBytes);
    assert.equal(result.received, 200e6);
    assert.ok(result.growth < 130e6, `memory grew by ${result.growth}`);
  });
}
