import * as is from "../internal/check.ts";
import { around, Layer } from "../internal/layer.ts";
import type { Scope, Step } from "../internal/scope.ts";
import { Stopwatch } from "../internal/stopwatch.ts";
import { isFatal, retryAfter, retryAfterOf } from "../internal/tags.ts";
import { Timer } from "../internal/timer.ts";
import { follow, Token } from "../internal/token.ts";
import { RejectedError, RetryError } from "../internal/errors.ts";
import { FailureLog } from "./failure_log.ts";
import { BUDGET_RULE, refilling, type RetryBudget, spend } from "./retry_budget.ts";

/** Options for {@linkcode Hedge}. */
export interface HedgeOptions {
  /** How long the last attempt may take, in ms, before another joins it. */
  readonly delay: number;
  /** Attempts beside the first. Default 1. */
  readonly maxHedges?: number | undefined;
  /** What hedges are paid from. By default, the budget of the Retry or Observer around it. */
  readonly retryBudget?: RetryBudget | undefined;
}

const RULES: is.Rules<HedgeOptions> = {
  delay: is.required(is.duration),
  maxHedges: is.wholeNumber(0),
  retryBudget: BUDGET_RULE,
};

/**
 * Starts another attempt beside a slow one. The first success wins and the losers are aborted; the
 * run fails when all that were started have failed.
 *
 * ```ts
 * import { Hedge } from "@sentinel-ts/sentinel/retry";
 *
 * let calls = 0;
 * const hangsAtFirst = () => ++calls === 1 ? new Promise<string>(() => {}) : "second";
 * console.log(await new Hedge({ delay: 10 }).run(hangsAtFirst)); // second
 * ```
 */
export class Hedge extends Layer {
  readonly #delay: number;
  readonly #maxHedges: number;
  readonly #budget: RetryBudget | undefined;

  /** Makes the policy. */
  constructor(options: HedgeOptions) {
    super();
    is.checkOptions("create Hedge", options, RULES);
    this.#delay = options.delay;
    this.#maxHedges = options.maxHedges ?? 1;
    this.#budget = options.retryBudget;
  }

  /** @internal */
  [around](next: Step): Step {
    return refilling(
      this.#budget,
      (scope) => scope.settings.once ? next(scope) : this.#race(scope, next),
    );
  }

  #race(scope: Scope, next: Step): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const running = new Set<Token>();
      const log = new FailureLog();
      let hedges = 0;
      let longestAsked = 0;
      let timer: Timer | undefined;
      // Losers are abandoned even in a cooperative run: nobody waits for them.
      const lastResort = new Token();
      follow(scope.lastResort, lastResort);

      const finish = () => {
        timer?.cancel();
        lastResort.unlink();
        if (running.size === 0) return;
        const losers = [...running];
        const reason = new DOMException("Another attempt settled the run", "AbortError");
        running.clear();
        for (const loser of losers) {
          loser.unlink();
          loser.abort(reason);
        }
        lastResort.abort(reason);
      };

      const start = (isHedge: boolean) => {
        const token = new Token();
        running.add(token);
        scope.source?.add(token);
        const branch = scope.fork(token);
        branch.lastResort = lastResort;
        if (hedges < this.#maxHedges) branch.stopwatch = untilHedge();
        next(branch).then((value) => {
          token.unlink();
          if (!running.delete(token)) return;
          finish();
          resolve(value);
        }, (error) => {
          token.unlink();
          if (!running.delete(token)) return;
          // A hedge that was refused is no attempt, and says nothing about the task.
          const counts = !(isHedge && error instanceof RejectedError);
          if (counts) {
            log.add(error);
            longestAsked = Math.max(longestAsked, retryAfterOf(error) ?? 0);
            scope.deadline?.note(error);
          }
          const fatal = counts && !scope.aborted && isFatal(error);
          if (running.size > 0 && !fatal) return;
          finish();
          if (scope.aborted) return reject(scope.reason);
          const all = log.toError(fatal ? "fatal" : "maxRetries");
          // A wait that any of them asked for still holds, whichever failed last.
          reject(
            longestAsked > 0 && all instanceof RetryError ? retryAfter(all, longestAsked) : all,
          );
        });
      };

      // The delay counts from the call of the task: a hedge would only lengthen a queue before it.
      // It ends through a promise made here, so that the hedge starts in its caller's async context.
      const untilHedge = () => {
        let due: () => void;
        new Promise<void>((resolve) => due = resolve).then(hedge);
        return new Stopwatch(scope.stopwatch, () => {
          if (running.size > 0) timer = new Timer(this.#delay, due);
        });
      };

      const hedge = () => {
        if (running.size === 0 || scope.aborted) return;
        if ((scope.budget as RetryBudget | undefined)?.[spend]() === false) return;
        hedges++;
        start(true);
      };

      start(false);
    });
  }
}
