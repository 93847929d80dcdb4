// For each kind of trouble in the demo's system, the logs and inspect() alone name the cause.

import assert from "node:assert/strict";
import { test } from "node:test";
import { runDemo } from "./_demo.ts";

// They mostly wait, so they run side by side.
const drills = Object.fromEntries(
  ["hang", "flood", "config"].map((name) => [name, runDemo("--drill", name)]),
);
const LONG = { timeout: 60_000 };

const firstLine = (output) => /^ +\d+ {2}(.*)/m.exec(output)[1];
const inspected = (name, output) => JSON.parse(new RegExp(`^${name} (\\{.*)`, "m").exec(output)[1]);

test("a hung backend: its circuit is the one that opened, on a timeout", LONG, async () => {
  const output = await drills.hang;
  assert.match(firstLine(output), /CIRCUIT_OPEN \(of backend\)/);
  assert.match(inspected("backend", output).circuit.openedBy.message, /answered 504|after 400 ms/);
  assert.equal(inspected("service", output).circuit.openings, 0);
});

test("a flood: the gateway's refusals name the tenant, and no circuit opens", LONG, async () => {
  const output = await drills.flood;
  // On a starved machine, the event loop is what gives out first.
  assert.match(output, /gateway: task failed, key west: (OVERLOADED|EVENT_LOOP_BUSY)/);
  assert.match(/gateway: task failed, key (\w+)/.exec(output)[1], /west/);
  assert.equal(inspected("backend", output).circuit.openings, 0);
});

test("a wrong config: the timeout that opened the circuit is the one in effect", LONG, async () => {
  const { timeout, circuit } = inspected("backend", await drills.config);
  assert.equal(timeout, 2);
  assert.match(circuit.openedBy.message, /Timed out after 2 ms|answered 504/);
});
