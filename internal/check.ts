// Checks on what users pass in. A message gives the action, the rule and the value.

/** What a value must be. The wrong kind is a TypeError; out of range, a RangeError. */
export interface Rule {
  readonly must: string;
  readonly isKind: (value: unknown) => boolean;
  readonly inRange?: (value: never) => boolean;
  readonly required?: boolean;
}

/** A rule for each option, so that the compiler notices a missing one. */
export type Rules<Options> = { readonly [Name in keyof Options]-?: Rule };

export function check(action: string, name: string, value: unknown, rule: Rule): void {
  const isKind = rule.isKind(value);
  if (isKind && rule.inRange?.(value as never) !== false) return;
  const message = `Cannot ${action}: "${name}" must be ${rule.must}, got ${show(value)}`;
  throw isKind ? new RangeError(message) : new TypeError(message);
}

/** Checks the options that are given, and refuses unknown ones. `undefined` means the default. */
export function checkGiven(
  action: string,
  options: unknown,
  rules: Readonly<Record<string, Rule>>,
): void {
  check(action, "options", options, object);
  for (const name in options as object) {
    const value = (options as Record<string, unknown>)[name];
    if (!Object.hasOwn(rules, name)) throw unknownOption(action, name, value, Object.keys(rules));
    if (value !== undefined) check(action, name, value, rules[name]);
  }
}

/** As {@linkcode checkGiven}, and insists on the required ones. */
export function checkOptions<Options>(
  action: string,
  options: Options,
  rules: Rules<NoInfer<Options>>,
): void {
  checkGiven(action, options, rules);
  for (const [name, rule] of Object.entries<Rule>(rules)) {
    if (rule.required) check(action, name, options[name as keyof Options], rule);
  }
}

function unknownOption(action: string, name: string, value: unknown, known: string[]): TypeError {
  const stem = (text: string) => text.toLowerCase().slice(0, Math.max(3, name.length - 2));
  const near = known.find((candidate) => stem(candidate) === stem(name));
  const hint = near ? `did you mean "${near}"?` : `the options are ${known.join(", ")}`;
  return new TypeError(`Cannot ${action}: unknown option "${name}", got ${show(value)}; ${hint}`);
}

/** A value as it appears in a message. */
export function show(value: unknown): string {
  if (typeof value === "string") return `${JSON.stringify(value)} (a string)`;
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "function") return "a function";
  if (Array.isArray(value)) {
    const item = (item: unknown) =>
      typeof item === "string" ? JSON.stringify(item) : Array.isArray(item) ? "[…]" : show(item);
    return `[${value.slice(0, 12).map(item).join(", ")}${value.length > 12 ? ", …" : ""}]`;
  }
  return isObject(value) ? "an object" : String(value);
}

export function isObject(value: unknown): value is Record<PropertyKey, unknown> {
  return typeof value === "object" && value !== null;
}

export function hasMethods(value: unknown, ...names: PropertyKey[]): boolean {
  return (isObject(value) || typeof value === "function") &&
    names.every((name) => typeof (value as Record<PropertyKey, unknown>)[name] === "function");
}

export function required(rule: Rule): Rule {
  return { ...rule, required: true };
}

export function number(must: string, inRange: (value: number) => boolean): Rule {
  return { must, isKind: (value) => typeof value === "number", inRange };
}

export function wholeNumber(min: number, max = Number.MAX_SAFE_INTEGER): Rule {
  const must = max === Number.MAX_SAFE_INTEGER ? `≥ ${min}` : `from ${min} to ${max}`;
  return number(`a whole number ${must}`, (n) => Number.isInteger(n) && n >= min && n <= max);
}

/** A whole number, or `Infinity` for no limit. */
export function limit(min: number): Rule {
  return number(
    `a whole number ≥ ${min}, or Infinity`,
    (n) => n === Infinity || (Number.isInteger(n) && n >= min),
  );
}

/** A duration no shorter than another option's. */
export function atLeast(other: string, min: number): Rule {
  return number(`a number of milliseconds ≥ "${other}" (${min})`, (ms) => ms >= min);
}

export function oneOf(...choices: readonly string[]): Rule {
  return {
    must: `one of ${choices.map((choice) => `"${choice}"`).join(", ")}`,
    isKind: (value) => typeof value === "string",
    inRange: (value: string) => choices.includes(value),
  };
}

export function either(first: Rule, second: Rule): Rule {
  return {
    must: `${first.must}, or ${second.must}`,
    isKind: (value) => first.isKind(value) || second.isKind(value),
    inRange: (value) => (first.isKind(value) ? first : second).inRange?.(value) !== false,
  };
}

export function listOf(item: Rule): Rule {
  return {
    must: `a list, each item ${item.must}`,
    isKind: (value) => Array.isArray(value) && [...value].every(item.isKind),
    inRange: (value: never[]) => value.every((each) => item.inRange?.(each) !== false),
  };
}

export function withMethods(must: string, ...names: PropertyKey[]): Rule {
  return { must, isKind: (value) => hasMethods(value, ...names) };
}

export const anything: Rule = { must: "anything", isKind: () => true };
export const boolean: Rule = { must: "true or false", isKind: (v) => typeof v === "boolean" };
export const string: Rule = { must: "a string", isKind: (v) => typeof v === "string" };
export const func: Rule = { must: "a function", isKind: (v) => typeof v === "function" };
export const object: Rule = { must: "an object", isKind: (v) => isObject(v) && !Array.isArray(v) };
export const policy: Rule = /* @__PURE__ */ withMethods(
  "a Policy (an object with a run method)",
  "run",
);
export const duration: Rule = number("a number of milliseconds ≥ 0", (ms) => ms >= 0);
export const positiveDuration: Rule = /* @__PURE__ */ number(
  "a number of milliseconds > 0",
  (ms) => ms > 0,
);
export const finiteDuration: Rule = /* @__PURE__ */ number(
  "a finite number of milliseconds ≥ 0",
  (ms) => ms >= 0 && ms < Infinity,
);
export const period: Rule = /* @__PURE__ */ number(
  "a finite number of milliseconds > 0",
  (ms) => ms > 0 && ms < Infinity,
);
export const amount: Rule = number("a finite number ≥ 0", (n) => n >= 0 && n < Infinity);
export const fraction: Rule = /* @__PURE__ */ number(
  "a number from 0 to 1",
  (n) => n >= 0 && n <= 1,
);
export const factor: Rule = /* @__PURE__ */ number(
  "a finite number ≥ 1",
  (n) => n >= 1 && n < Infinity,
);
export const signal: Rule = {
  must: "an AbortSignal",
  isKind: (v) =>
    isObject(v) && typeof v.aborted === "boolean" && typeof v.addEventListener === "function",
};
