import assert from "node:assert/strict";
import { test } from "node:test";
import { apiLosses, apiProblems } from "../_api_gains.mjs";

const RELEASED = `entry "sentinel" {
  Gate
  GateOptions (type)
}

class Gate extends Base {
  constructor(options?: GateOptions);
  enter(key: string): boolean;
}

interface GateOptions {
  readonly delay?: number;
}

interface Event {
  readonly count: number;
}

type Outcome = "success" | "failure";
`;

function changed(from, to) {
  assert.ok(RELEASED.includes(from));
  return RELEASED.replace(from, to);
}

const GAINS = {
  "a new export": ["  Gate\n", "  Gate\n  Other\n"],
  "a new method": ["boolean;", "boolean;\n  leave(): void;"],
  "a new overload": ["boolean;", "boolean;\n  enter(): void;"],
  "an optional parameter": ["key: string", "key: string, cost?: number"],
  "a wider parameter": ["key: string", "key?: string | number"],
  "a wider option": ["delay?: number", "delay?: number | Quantile"],
  "an optional member": ["count: number;", "count: number;\n  readonly cost?: number;"],
  "a member moved to a base": ["interface Event {", "interface Event extends B {}\ninterface B {"],
};

for (const [name, change] of Object.entries(GAINS)) {
  test(`${name} is a gain`, () =>
    assert.deepEqual([...apiLosses(RELEASED, changed(...change))], []));
}

const LOSSES = {
  "a dropped export": ["  Gate\n", "", "sentinel: Gate"],
  "a value that became a type": ["  Gate\n", "  Gate (type)\n", "sentinel: Gate"],
  "a dropped base": [" extends Base", "", "Gate"],
  "a renamed method": ["enter(", "pass(", "Gate.enter"],
  "a required parameter": ["key: string", "key: string, cost: number", "Gate.enter"],
  "a parameter that became required": ["options?", "options", "Gate.constructor"],
  "a wider result": ["boolean", "boolean | undefined", "Gate.enter"],
  "an option that became required": ["delay?", "delay", "GateOptions.delay"],
  "a narrower option": ["delay?: number", "delay?: 0", "GateOptions.delay"],
  "a wider field of an event": ["count: number", "count: number | null", "Event.count"],
  "a required member": ["count: number;", "count: number;\n  cost: number;", "Event.cost"],
  "a new member of a union": ['"failure"', '"failure" | "shed"', "Outcome"],
};

for (const [name, [from, to, lost]] of Object.entries(LOSSES)) {
  test(`${name} is a loss`, () => {
    assert.deepEqual([...apiLosses(RELEASED, changed(from, to)).keys()], [lost]);
  });
}

test("an excuse covers its own loss, and only while there is one", () => {
  const current = changed("enter(", "pass(");
  assert.deepEqual(apiProblems(RELEASED, current, { "Gate.enter": "why" }), []);
  assert.equal(apiProblems(RELEASED, current, {}).length, 1);
  assert.match(apiProblems(RELEASED, RELEASED, { "Gate.enter": "why" }).join(), /has not changed/);
});
