import * as is from "../../internal/check.ts";
import { RUN_RULES } from "../../internal/engine/open_run.ts";
import type { Context, Policy, RunOptions } from "../../internal/types.ts";
import { type BatchOptions, type BatchResult, BatchRun } from "./_run.ts";

export type { BatchOptions, BatchResult };

const RULES: is.Rules<Omit<BatchOptions, keyof RunOptions>> = {
  concurrency: /* @__PURE__ */ is.limit(1),
  ordered: is.boolean,
  maxWait: is.duration,
};

const ITERABLE: is.Rule = {
  must: "an iterable or an async iterable",
  isKind: (value) =>
    is.hasMethods(Object(value), Symbol.asyncIterator) ||
    is.hasMethods(Object(value), Symbol.iterator),
};

/**
 * Runs a task for each item under a policy, and yields how each ended. It reads the items only as
 * fast as the policy and the consumer go. An item that the policy refuses has not failed: the batch
 * waits, and offers it again. Leaving early stops what is under way, and closes the source.
 *
 * ```ts
 * import { batch, Observer } from "@sentinel-ts/sentinel";
 *
 * const observer = new Observer({ maxConcurrency: 2, maxQueue: 0 });
 * for await (const result of batch(observer, [1, 2, 3], (n) => n * n)) {
 *   console.log(result.item, result.ok ? result.value : result.error);
 * }
 * ```
 *
 * @throws {TypeError | RangeError} At once, for a bad argument.
 */
export function batch<Item, T, F = never>(
  policy: Policy<F>,
  items: Iterable<Item> | AsyncIterable<Item>,
  task: (item: Item, context: Context) => T | PromiseLike<T>,
  options: BatchOptions = {},
): AsyncIterableIterator<BatchResult<Item, T | F>> {
  is.check("run batch", "policy", policy, is.policy);
  is.check("run batch", "items", items, ITERABLE);
  is.check("run batch", "task", task, is.func);
  is.checkGiven("run batch", options, { ...RULES, ...RUN_RULES });
  const run = new BatchRun(policy, items, task, options);
  return run as AsyncIterableIterator<BatchResult<Item, T | F>>;
}
