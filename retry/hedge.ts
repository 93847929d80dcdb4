import * as is from "../internal/check.ts";
import { around, Layer } from "../internal/layer.ts";
import type { Step } from "../internal/scope.ts";
import { Race } from "./_race.ts";
import { BUDGET_RULE, refilling, type RetryBudget } from "./retry_budget.ts";
import { REPEATED } from "./retry_loop.ts";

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
  override [around](next: Step): Step {
    return refilling(this.#budget, (scope, time) => {
      if (scope.settings.once) return next(scope.defer(REPEATED), time);
      return scope.settle(new Race(scope, next, this.#delay, this.#maxHedges).outcome);
    });
  }
}
