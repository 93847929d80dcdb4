// For any handler and any client, a request that is admitted gets the same bytes and logs as without
// the guard, is counted once and rightly, and gives everything back.

import fc from "fast-check";
import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { Observer } from "../../../observer/mod.ts";
import { contextOf } from "../../../server/mod.ts";
import { deferred, delay } from "../../_helpers.ts";
import { chunksOf } from "../_direct.ts";
import { eventually, SERVERS, using } from "../_servers.ts";
import { openConnection } from "./_clients.ts";

const RUNS = Number(process.env.CONTRACT_RUNS ?? 20);
const SEED = Number(process.env.CONTRACT_SEED ?? 1);

const STAYING = ["asks", "uploads", "sends HEAD", "pipelines", "reads slowly"];
const LEAVING = ["leaves in mid-upload", "leaves before the headers", "leaves in mid-body"];

const scenes = fc.record({
  client: fc.constantFrom(...STAYING, ...LEAVING),
  answer: fc.constantFrom("text", "nothing", "stream", "long stream", "broken stream", "error"),
  status: fc.constantFrom(200, 201, 404, 500, 503),
  policy: fc.constantFrom(
    undefined,
    { maxConcurrency: 1 },
    { maxConcurrency: 2, cancellation: "cooperative" },
    { adaptiveLimiter: { maxLimit: 1, queueTimeout: 0 }, timeout: 60_000 },
  ),
  trust: fc.boolean(),
}).filter(({ client, answer }) =>
  client === "leaves in mid-body"
    ? answer === "stream"
    : answer !== "broken stream" || ["asks", "uploads"].includes(client)
);

/** Plays a scene on one server, and returns what its client, its handler and its log saw. */
async function play(start, scene, options) {
  const { client, answer, status } = scene;
  const signals = [];
  const [called, mayAnswer, mayGoOn, hasRead] = [deferred(), deferred(), deferred(), deferred()];
  const sources = [];
  const streamOf = (chunks) => chunksOf(chunks, sources[sources.length] = {});
  const bodies = {
    "text": (upload) => `got ${upload.length}`,
    "nothing": () => "",
    "stream": () => streamOf(["aa", mayGoOn.promise.then(() => "bb"), "cc"]),
    "long stream": () => streamOf([..."abcdefgh"].map((letter) => letter.repeat(60_000))),
    "broken stream": () => streamOf(["aa", mayGoOn.promise.then(() => new Error("No disk"))]),
    "error": () => assert.fail("A bug"),
  };
  async function handler(request, readBody) {
    signals.push(contextOf(request)?.signal);
    called.resolve();
    const upload = request.method === "POST" ? await readBody().finally(hasRead.resolve) : "";
    await mayAnswer.promise;
    return { status, body: bodies[answer](upload) };
  }

  const result = {};
  await using(start(handler, options), async (_get, _port, server) => {
    const connection = openConnection(server);
    const request = {
      "uploads": { method: "POST", body: "x".repeat(100_000) },
      "leaves in mid-upload": { method: "POST", body: "half", length: 8 },
      "sends HEAD": { method: "HEAD" },
    }[client] ?? {};
    const sent = Array.from(
      { length: client === "pipelines" ? 3 : 1 },
      () => connection.send(request),
    );
    await called.promise;
    if (client === "leaves in mid-body") {
      mayAnswer.resolve();
      await sent[0].begun;
    }
    if (LEAVING.includes(client)) {
      connection.leave();
      if (client === "leaves in mid-upload") await hasRead.promise;
      await (options ? eventually(() => signals[0], { aborted: true }) : delay(10));
    } else if (client === "reads slowly") {
      connection.pause();
      delay(10).then(connection.resume);
    }
    mayAnswer.resolve();
    if (answer === "broken stream") await sent[0].begun;
    mayGoOn.resolve();
    const responses = await Promise.all(sent.map(({ ended }) => ended));
    for (const { headers } of responses) {
      delete headers.date;
      // Hono's server for Node spells a string's type in two ways.
      headers["content-type"] &&= headers["content-type"].replace(" ", "");
    }
    if (options?.policy) {
      const none = { successes: 0, failures: 0, cancellations: 0, inFlight: 0, pending: 0 };
      const counts = { ...none, abandoned: 0, [outcomeOf(scene)]: sent.length };
      await eventually(() => options.policy.snapshot(), counts);
    }
    connection.close();
    await delay(5);
    Object.assign(result, { responses, logged: server.log.length, sources });
  });
  return result;
}

function outcomeOf({ client, answer, status }) {
  if (LEAVING.includes(client)) return "cancellations";
  return status >= 500 || answer === "error" || answer === "broken stream"
    ? "failures"
    : "successes";
}

for (const [name, start] of Object.entries(SERVERS)) {
  test(
    `${name}: the guard changes nothing for a request that it admits`,
    { timeout: 600_000 },
    () =>
      fc.assert(
        fc.asyncProperty(scenes, async (scene) => {
          const policy = scene.policy && new Observer(scene.policy);
          const bare = await play(start, scene, null);
          const guarded = await play(start, scene, { policy, trust: scene.trust, maxLag: 0 });

          if (LEAVING.includes(scene.client)) {
            assert.ok(guarded.logged <= bare.logged, "It logs more");
          } else {
            assert.deepEqual(guarded.responses, bare.responses);
            assert.equal(guarded.logged, bare.logged);
          }
          if (
            bare.sources.every(({ isOver }) => isOver)
          ) {
            for (const source of guarded.sources) await eventually(() => source, { isOver: true });
          }
        }),
        { seed: SEED, numRuns: RUNS, endOnFailure: true },
      ),
  );
}
