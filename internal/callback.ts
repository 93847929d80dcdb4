import { hasMethods } from "./check.ts";

/** Where the error of a user's callback goes. */
export type Report = (error: unknown) => void;

export const reportToConsole: Report = (error) => {
  console.error("Sentinel: a callback threw", error);
};

export function ignore(): void {}

/**
 * Makes a user's callback safe to call in the middle of bookkeeping: if it throws, the error is
 * reported and the result is `onThrow`. The rejection of an async callback is reported too.
 */
export function guard<Args extends unknown[], Result>(
  callback: (...args: Args) => Result,
  onThrow: NoInfer<Result>,
  report: Report = reportToConsole,
): (...args: Args) => Result {
  return (...args) => {
    try {
      const result = callback(...args);
      if (typeof result === "object" && hasMethods(result, "then")) {
        (result as PromiseLike<unknown>).then(undefined, report);
      }
      return result;
    } catch (error) {
      report(error);
      return onThrow;
    }
  };
}
