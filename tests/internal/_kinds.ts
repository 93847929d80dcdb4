// The kinds of value that options take: the rule in words, values at its bounds that pass, values
// just beyond them, and values of another type.

import { compose } from "../../mod.ts";

const number = (must, good, outOfRange) => ({
  must,
  good,
  outOfRange: [...outOfRange, NaN],
  wrongType: ["1", true, null],
});
export const other = (must, good, wrongType, outOfRange = []) => (
  { must, good, outOfRange, wrongType }
);

export const duration = number("a number of milliseconds ≥ 0", [0, 0.5, Infinity], [-0.5]);
export const positiveDuration = number("a number of milliseconds > 0", [0.5, Infinity], [0, -1]);
export const finiteDuration = number(
  "a finite number of milliseconds ≥ 0",
  [0, 0.5],
  [-0.5, Infinity],
);
export const period = number("a finite number of milliseconds > 0", [0.5], [0, -1, Infinity]);
export const amount = number("a finite number ≥ 0", [0, 0.5], [-0.5, Infinity]);
export const fraction = number("a number from 0 to 1", [0, 0.5, 1], [-0.1, 1.1]);
export const factor = number("a finite number ≥ 1", [1, 1.5], [0.9, Infinity]);
export const threshold = number("a number above 0 and up to 1", [0.1, 1], [0, 1.1]);
export const quantile = number("a number between 0 and 1, such as 0.95", [0.5], [0, 1]);
export const adjustment = number(
  "a finite number, no further from 0 than 2⁵³",
  [-(2 ** 53), 0, 2 ** 53],
  [2 ** 54, -Infinity],
);
export const whole = (min) =>
  number(`a whole number ≥ ${min}`, [min, min + 1], [min - 1, min + 0.5, Infinity]);
export const wholeFrom = (min, max) =>
  number(`a whole number from ${min} to ${max}`, [min, max], [min - 1, min + 0.5, max + 1]);
export const limit = (min) =>
  number(`a whole number ≥ ${min}, or Infinity`, [min, Infinity], [min - 1, min + 0.5, -Infinity]);
/** A bound that another option sets. The option's own rule has refused all other values first. */
export const bounded = (must, good, outOfRange) => other(must, [good], [], [outOfRange]);

export const oneOf = (...choices) =>
  other(`one of ${choices.map((each) => `"${each}"`).join(", ")}`, choices, [1], ["", "other"]);
export const boolean = other("true or false", [true, false], [0, "true", null]);
export const string = other("a string", ["a"], [1, null, ["a"]]);
export const func = other("a function", [() => 1], [1, {}, null]);
export const object = other("an object", [{}], [1, [], null, () => {}]);
export const policy = other(
  "a Policy (an object with a run method)",
  [compose(), Object.assign(() => {}, { run: (task, options) => compose().run(task, options) })],
  [{}, { run: 1 }, null, "run"],
);
export const signal = other("an AbortSignal", [new AbortController().signal], [
  new AbortController(),
  new EventTarget(),
  { aborted: false },
  1,
]);

export const listOf = ({ must, good, wrongType, outOfRange }) =>
  other(
    `a list, each item ${must}`,
    [[good[0]], good],
    [1, ...wrongType.map((each) => [good[0], each])],
    outOfRange.map((each) => [good[0], each]),
  );
export const either = (first, second, wrongType = [null, Symbol("neither")]) =>
  other(
    `${first.must}, or ${second.must}`,
    [...first.good, ...second.good],
    wrongType,
    [...first.outOfRange, ...second.outOfRange],
  );
