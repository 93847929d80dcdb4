import assert from "node:assert/strict";
import { Writable } from "node:stream";
import { test } from "node:test";
import pino from "pino";
import winston from "winston";
import { logging, Observer, retry } from "../../../mod.ts";
import { failWith, hang, onFakeClock } from "../../_helpers.ts";
import { captureConsole, failTimes, finish, recorder } from "../_books.ts";

const boom = new Error("boom");
const LEVELS = ["debug", "info", "warn", "error"];

/** One run for each way of ending, with a retry in the second. */
async function everyEvent(hooks) {
  const observer = new Observer({ hooks });
  await observer.run(() => "ok");
  await observer.tryRun(failWith(boom), { maxRetries: 1 });
  await observer.tryRun(hang, { signal: AbortSignal.abort() });
  await observer.shutdown();
  await observer.tryRun(hang);
}

function pinoInto(records) {
  return pino({ level: "debug", base: null }, { write: (line) => records.push(JSON.parse(line)) });
}

test("by default each event goes to the console at its level, message first", async () => {
  const calls = await captureConsole(LEVELS, () => everyEvent(logging()));
  assert.deepEqual(calls.map(([level, message, { event }]) => [level, message, event]), [
    ["debug", "task succeeded", "success"],
    ["warn", "attempt failed, retrying", "retry"],
    ["error", "task failed", "failure"],
    ["debug", "task cancelled", "cancelled"],
    ["warn", "task refused", "rejected"],
    ["error", "task failed", "failure"],
  ]);
});

test(
  "a record has the event's fields, and none that is undefined",
  onFakeClock(async (clock) => {
    const observer = new Observer({
      constLabels: { team: "a" },
      maxRetries: 1,
      retryStrategy: retry.constant(100),
      hooks: logging(console),
    });
    const task = ({ retryCount }) => retryCount || Promise.reject(boom);
    const calls = await captureConsole(
      LEVELS,
      () => finish(clock, observer.run(task, { metadata: { order: 17 } })),
    );
    const common = { labels: { team: "a" }, metadata: { order: 17 } };
    assert.deepEqual(calls.map((call) => call[2]), [
      { event: "retry", ...common, retryCount: 1, wait: 100, error: boom },
      {
        event: "success",
        ...common,
        outcome: "success",
        attempts: 2,
        start: 0,
        duration: 100,
        queued: 0,
        waited: 100,
      },
    ]);
  }),
);

test("levels and messages can be changed, and false silences an event", async () => {
  const hooks = logging(console, {
    levels: { attempt: "info", success: false, retry: "debug", failure: undefined },
    messages: { retry: "again" },
  });
  const calls = await captureConsole(
    LEVELS,
    () => new Observer({ maxRetries: 1, hooks }).run(failTimes(1)),
  );
  assert.deepEqual(calls.map(([level, message]) => `${level}: ${message}`), [
    "info: attempt started",
    "debug: again",
    "info: attempt started",
  ]);
});

test("fields are added from an object or a function", async () => {
  const hooks = [
    logging(console, { fields: { user: "fixed" } }),
    logging(console, { fields: ({ key }) => ({ user: key }) }),
  ];
  const calls = await captureConsole(
    LEVELS,
    () => new Observer({ hooks }).run(() => 1, { key: "k" }),
  );
  assert.deepEqual(calls.map((call) => call[2].user), ["fixed", "k"]);
});

test("pino gets the record first, and serialises the error", async () => {
  const records = [];
  await everyEvent(logging(pinoInto(records).child({ service: "shop" })));
  assert.deepEqual(records.map(({ level }) => level), [20, 40, 50, 20, 40, 50]);
  const { msg, event, service, retryCount, err } = records[1];
  assert.deepEqual([msg, event, service, retryCount], [
    "attempt failed, retrying",
    "retry",
    "shop",
    1,
  ]);
  assert.deepEqual([err.type, err.message], ["Error", "boom"]);
  assert.match(err.stack, /logging_test/);
  assert.deepEqual([records[2].err.reason, records[4].rejectedBy], ["maxRetries", "control"]);
});

/** What winston writes as JSON while `body` runs with it. */
async function winstonRecords(body) {
  const records = [];
  const stream = new Writable({
    write(line, _encoding, done) {
      records.push(JSON.parse(line));
      done();
    },
  });
  const transport = new winston.transports.Stream({ stream });
  const logger = winston.createLogger({ level: "debug", transports: [transport] });
  await body(logger);
  await new Promise((resolve) => logger.on("finish", resolve).end());
  return records;
}

test("winston writes the error's message and stack, and those of its causes", async () => {
  const records = await winstonRecords((logger) =>
    everyEvent(logging(logger.child({ service: "shop" })))
  );
  const [, retried, failed, cancelled, refused] = records;
  assert.deepEqual(records.map(({ level }) => level).join(), "debug,warn,error,debug,warn,error");
  assert.deepEqual([retried.message, retried.service], ["attempt failed, retrying", "shop"]);
  assert.deepEqual(retried.error, { name: "Error", message: "boom", stack: boom.stack });
  assert.deepEqual([failed.error.name, failed.error.reason], ["RetryError", "maxRetries"]);
  assert.deepEqual(failed.error.cause, retried.error);
  assert.deepEqual(failed.error.errors, [retried.error, retried.error]);
  assert.equal(cancelled.error.name, "AbortError");
  assert.match(refused.error.message, /Refused a new run/);
});

test("winston gets an error's own fields, and odd errors too", async () => {
  const looped = Object.assign(new Error("looped"), { code: "E_LOOP" });
  looped.cause = looped;
  const choosy = Object.assign(new Error("choosy"), {
    socket: {},
    toJSON: () => ({ status: 502 }),
  });
  const records = await winstonRecords(async (logger) => {
    const observer = new Observer({ hooks: logging(logger), isPanic: () => false });
    for (const thrown of [looped, choosy, "text"]) await observer.tryRun(failWith(thrown));
  });
  assert.deepEqual(records.map(({ error }) => error), [
    { name: "Error", message: "looped", stack: looped.stack, cause: "[Circular]", code: "E_LOOP" },
    { name: "Error", message: "choosy", stack: choosy.stack, status: 502 },
    "text",
  ]);
});

test("another logger gets the error itself, and its message if it writes JSON", async () => {
  const records = [];
  const logger = Object.fromEntries(LEVELS.map((level) => [level, (_, r) => records.push(r)]));
  await new Observer({ hooks: logging(logger) }).tryRun(failWith(boom));
  assert.equal(records[0].error, boom);
  const { event, error } = JSON.parse(JSON.stringify(records[0]));
  assert.deepEqual([event, error.message, error.stack], ["failure", "boom", boom.stack]);
});

test("a change of pino's level takes effect", async () => {
  const records = [];
  const logger = pinoInto(records);
  const hooks = logging(logger);
  logger.level = "error";
  await everyEvent(hooks);
  assert.deepEqual(records.map(({ event }) => event), ["failure", "failure"]);
});

test("a logger that throws fails no run", async () => {
  const { hooks, of } = recorder();
  const logger = Object.fromEntries(LEVELS.map((level) => [level, () => assert.fail(boom)]));
  assert.equal(await new Observer({ hooks: [logging(logger), hooks] }).run(() => "ok"), "ok");
  assert.deepEqual(of("onCallbackError"), [boom]);
});

test("a bad logger or bad options are refused", () => {
  assert.throws(() => logging({ log() {} }), /"logger" must be/);
  assert.throws(() => logging(console, { level: "info" }), /did you mean "levels"/);
  assert.throws(() => logging(console, { levels: { retry: "loud" } }), /"retry"/);
  assert.throws(() => logging(console, { messages: { retries: "x" } }), /"retries"/);
  assert.throws(() => logging(console, { fields: "x" }), /"fields"/);
});

test("a logger is called by its kind: bunyan's record first, and only winston's with a plain error", async () => {
  const callTo = async (...methods) => {
    let call;
    const logger = Object.fromEntries(
      [...LEVELS, ...methods].map((name) => [name, (...args) => call = args]),
    );
    await new Observer({ hooks: logging(logger) }).tryRun(failWith(boom));
    return call;
  };
  for (const method of ["bindings", "addSerializers"]) {
    const [record, message] = await callTo(method);
    assert.deepEqual([record.err, message, "error" in record], [boom, "task failed", false]);
  }
  for (const method of ["startTimer", "profile"]) {
    assert.equal((await callTo(method))[1].error, boom);
  }
});

test("a record without an error has no toJSON, and `attempt` is off unless it has a level", async () => {
  const calls = await captureConsole(LEVELS, async () => {
    for (const attempt of [undefined, false]) {
      await new Observer({ hooks: logging(console, { levels: { attempt } }) }).run(() => "ok");
    }
  });
  assert.deepEqual(
    calls.map(([, , record]) => [record.event, "toJSON" in record]),
    Array(2).fill(["success", false]),
  );
  assert.throws(() => logging(console, { levels: { attempt: true } }), TypeError);
  assert.throws(() => logging(console, { messages: { attempt: 1 } }), TypeError);
});
