import assert from "node:assert/strict";
import { once } from "node:events";
import process from "node:process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { deferred, delay, failWith } from "../_helpers.ts";
import { connect, USUAL_CLIENT } from "./_clients.ts";
import { killChild, missing, spawnChild, startServer } from "./_server.ts";

export const HOUR = 3_600_000;
/** A `commandTimeout` that a busy machine doesn't mistake for an outage. */
export const PATIENT = 30_000;

/** Registers a test that needs redis-server. Without it the test is skipped, or in CI fails. */
export function needsRedis(name, body) {
  if (missing && process.env.CI === "true") test(name, () => assert.fail(missing));
  else if (missing) test(`${name} (${missing})`, { skip: true }, () => {});
  else test(name, { timeout: 120_000 }, body);
}

/**
 * Registers a test, once for each of `kinds` of client, that has a server of its own. `redis.make(Class, options)`
 * makes a policy with its own connection, which to Redis is another process.
 */
export function redisTest(name, body, kinds = [USUAL_CLIENT]) {
  for (const kind of kinds) {
    needsRedis(`${name} (${kind})`, async () => {
      const server = await startServer();
      const cleanUps = [server.close];
      const defer = (cleanUp) => cleanUps.unshift(cleanUp);
      const open = async (kind, options, port = server.port) => {
        const { client, close } = await connect(kind, port, options);
        defer(close);
        return client;
      };
      try {
        const admin = await open("ioredis");
        const errors = [];
        const make = async (Class, options) =>
          new Class({
            name: "test",
            commandTimeout: PATIENT,
            onError: (error) => errors.push(error),
            ...options,
            client: options?.client ?? await open(kind),
          });
        const worker = (job) => startWorker({ kind, port: server.port, ...job }, defer);
        const spy = async () => spyOn(await open(kind));
        await body({ kind, server, admin, errors, open, make, worker, spy, defer });
      } finally {
        for (const cleanUp of cleanUps) await cleanUp();
      }
    });
  }
}

/** Wraps a client to count its commands, and to hold their answers back between `hold` and `letGo`. */
function spyOn(real) {
  let gate;
  const spy = {
    client: {},
    sent: [],
    answered: 0,
    hold: () => gate = deferred(),
    letGo: () => gate.resolve(),
    /** Lets later answers pass, and gives what lets go of those that are held. */
    stopHolding() {
      const { resolve } = gate;
      gate = undefined;
      return { letGo: resolve };
    },
  };
  for (const method of ["eval", "evalSha" in real ? "evalSha" : "evalsha"]) {
    spy.client[method] = async (...args) => {
      spy.sent.push(method.toLowerCase());
      const reply = await real[method](...args).catch((error) => {
        // Loading a script is not counted.
        if (/NOSCRIPT/.test(error.message)) spy.sent.pop();
        throw error;
      });
      spy.answered++;
      await gate?.promise;
      return reply;
    };
  }
  return spy;
}

/** Starts _worker.ts in a process of this runtime. `lines` are what it has printed. */
function startWorker(job, defer) {
  const script = fileURLToPath(new URL(`./_worker${import.meta.url.slice(-3)}`, import.meta.url));
  const flags = "Deno" in globalThis ? ["run", "-A", "--no-check", "--quiet"] : [];
  const child = spawnChild(process.execPath, [...flags, script, JSON.stringify(job)]);
  defer(() => killChild(child));
  let output = "";
  child.stdout.on("data", (text) => output += text);
  return {
    lines: () => output.split("\n").slice(0, -1),
    kill: () => killChild(child),
    result: once(child, "close").then(([code]) => code === 0 ? JSON.parse(output) : { code }),
  };
}

/** Lets workers that wait for the word begin together, once all are ready. */
export async function startTogether(admin, workers) {
  await until(async () => await admin.get("ready") === `${workers.length}`, 90_000);
  await admin.set("go", 1);
  return Promise.all(workers.map((worker) => worker.result));
}

export async function until(condition, ms = 30_000) {
  const deadline = performance.now() + ms;
  while (!await condition()) {
    assert.ok(performance.now() < deadline, `never came true: ${condition}`);
    await delay(10);
  }
}

/** Starts a run whose task lasts until `end` or `fail`. `started` resolves with its context. */
export function hold(policy, options) {
  const [started, held] = [deferred(), deferred()];
  const run = policy.run((context) => (started.resolve(context), held.promise), options);
  const outcome = outcomeOf(run);
  return {
    run,
    started: Promise.race([started.promise, run]),
    end: () => (held.resolve("done"), outcome),
    fail: () => (held.reject(new Error("down")), outcome),
  };
}

/** As `hold`, once the task has started. */
export async function holding(policy, options) {
  const held = hold(policy, options);
  return { ...held, context: await held.started };
}

/** "ok", or the name of the error. */
export const outcomeOf = (run) => run.then(() => "ok", (error) => error?.name ?? error);
export const succeed = (policy, options) => outcomeOf(policy.run(() => {}, options));
export const fail = (policy) => outcomeOf(policy.run(failWith(new Error("down"))));
export const times = (length, make) => Promise.all(Array.from({ length }, (_, i) => make(i)));
export const count = (list, value) => list.filter((each) => each === value).length;
export const sum = (list) => list.reduce((total, each) => total + each, 0);

export function assertBetween(value, min, max) {
  assert.ok(value >= min && value <= max, `${value} is not from ${min} to ${max}`);
}
