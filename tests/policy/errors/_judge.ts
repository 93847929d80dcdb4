import assert from "node:assert/strict";
import { CircuitBreaker } from "../../../circuit/mod.ts";
import { compose } from "../../../policy/mod.ts";
import { immediate, Retry } from "../../../retry/mod.ts";
import { errorOf, failWith } from "../../_helpers.ts";

export const CONFLICT = "retried, no evidence";
export const UNREACHABLE = "retried, a failure";
export const OVERLOAD = "retried, busy";
export const FAILURE = "not retried, a failure";
export const MISTAKE = "not retried, a success";

/** What the policies around a classifier make of the error that `task` fails with. */
export async function judge(classifier, task) {
  const error = await errorOf(classifier.run(task));
  let calls = 0;
  const retry = new Retry({ maxRetries: 1, retryStrategy: immediate(), throwLastError: true });
  const thrown = await errorOf(
    compose(retry, classifier).run(() => (calls++, Promise.reject(error))),
  );
  assert.equal(thrown, error);

  // Between two failures, it opens the circuit at once if it is one, and keeps it closed if a success.
  const evidence = async (options) => {
    const breaker = new CircuitBreaker({ failureThreshold: 2, ...options });
    for (const [i, each] of [new Error("down"), error, new Error("down")].entries()) {
      await errorOf(breaker.run(failWith(each)));
      if (breaker.state === "open") return i === 1 ? "a failure" : "no evidence";
    }
    return "a success";
  };
  const [usual, lenient] = [await evidence({}), await evidence({ tripOnOverload: false })];
  return `${calls === 2 ? "retried" : "not retried"}, ${usual === lenient ? usual : "busy"}`;
}
