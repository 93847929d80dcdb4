// An error as a logger that writes JSON gets it.

import assert from "node:assert/strict";
import { test } from "node:test";
import vm from "node:vm";
import { logging, Observer } from "../../../observer/mod.ts";
import { failWith } from "../../_helpers.ts";

async function logged(thrown) {
  let json;
  const write = (_message, record) => json = record.toJSON();
  const hooks = logging({ debug: write, info: write, warn: write, error: write });
  await new Observer({ hooks, isPanic: () => false }).tryRun(failWith(thrown));
  return json.error;
}

test("an error is known by its class or by its stack, and other values stay as they are", async () => {
  const foreign = vm.runInNewContext("new RangeError('other realm')");
  const stackless = Object.assign(new Error("bare"), { stack: undefined });
  const other = { stack: [1, 2], message: "no error" };
  assert.deepEqual(await logged(foreign), {
    name: "RangeError",
    message: "other realm",
    stack: foreign.stack,
  });
  assert.deepEqual(await logged(stackless), { name: "Error", message: "bare" });
  assert.equal(await logged(other), other);
});

test("causes are followed 8 deep, and the next is only its message", async () => {
  let error = new Error("10");
  for (let depth = 9; depth > 0; depth--) error = new Error(`${depth}`, { cause: error });
  const messages = [];
  for (error = await logged(error); error.message; error = error.cause) {
    messages.push(error.message);
  }
  assert.deepEqual([messages.join(""), error], ["12345678", "9"]);
});

test("an AggregateError has its errors, and only a true circle is cut", async () => {
  const inner = Object.assign(new Error("inner"), { stack: "at inner" });
  const outer = new AggregateError([inner, inner, "text"], "outer");
  inner.parent = outer;
  const plain = { name: "Error", message: "inner", stack: "at inner", parent: "[Circular]" };
  assert.deepEqual((await logged(outer)).errors, [plain, plain, "text"]);
});

test("an error whose toJSON gives no object keeps its name, message and stack", async () => {
  for (const json of ["text", null]) {
    const error = Object.assign(new Error("odd"), { toJSON: () => json });
    assert.deepEqual(await logged(error), { name: "Error", message: "odd", stack: error.stack });
  }
});
