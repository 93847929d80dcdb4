import { hasMethods, isObject } from "../../internal/check.ts";
import { read } from "../../internal/errors/classes.ts";

/** What JSON leaves out of an error, since it is inherited or not enumerable. */
const HIDDEN = ["name", "message", "stack", "cause", "errors"];
const MAX_DEPTH = 8;

/** An error as an object that survives JSON, with the errors in it. Other values stay as they are. */
export function plainError(value: unknown, outer: readonly unknown[] = []): unknown {
  if (!(value instanceof Error || typeof read(value, "stack") === "string")) return value;
  if (outer.includes(value)) return "[Circular]";
  if (outer.length >= MAX_DEPTH) return read(value, "message");

  // An error that has its own idea of its JSON, as axios's has, keeps its sockets out of it.
  const own = hasMethods(value, "toJSON") ? (value as { toJSON(): unknown }).toJSON() : value;
  const fields = [
    ...HIDDEN.map((name) => [name, read(value, name)] as const),
    ...Object.keys(isObject(own) ? own : {}).map((name) => [name, read(own, name)] as const),
  ];
  const inner = (item: unknown) => plainError(item, [...outer, value]);
  return Object.fromEntries(
    fields.filter(([, field]) => field !== undefined)
      .map(([name, field]) => [name, Array.isArray(field) ? field.map(inner) : inner(field)]),
  );
}
