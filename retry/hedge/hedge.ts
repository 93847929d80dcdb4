import * as is from "../../internal/check.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import { type Key, settle, type Step } from "../../internal/engine/scope.ts";
import { fixedDelay, type HedgeDelay, LearntDelay } from "./_delay.ts";
import { type Hedging, Race } from "./_race.ts";
import type { RetryBudget } from "../retry_budget.ts";
import { BUDGET_RULE, refilling } from "../retry_options.ts";
import { REPEATED } from "../retry_loop.ts";

/** A hedge's delay that is learnt from the latency of recent calls. */
export interface HedgeQuantile {
  /**
   * The share of calls that should need no hedge, between 0 and 1.
   * @default {0.95}
   */
  readonly quantile?: number | undefined;
  /**
   * The shortest delay, in ms.
   * @default {0}
   */
  readonly min?: number | undefined;
  /**
   * The longest delay, in ms, and the delay of the first 20 calls.
   * @default {no limit}
   */
  readonly max?: number | undefined;
}

/** Options for {@linkcode Hedge}. */
export interface HedgeOptions {
  /** How long the last attempt may take, in ms, before another joins it; or how to learn that. */
  readonly delay: number | HedgeQuantile;
  /**
   * Attempts beside the first.
   * @default {1}
   */
  readonly maxHedges?: number | undefined;
  /**
   * What hedges are paid from.
   * @default {the budget of the Retry or Observer around it}
   */
  readonly retryBudget?: RetryBudget | undefined;
}

/** Provided where the task may be retried, but two calls of it must never overlap. */
export const NO_HEDGES: Key<boolean> = Symbol.for("sentinel.noHedges");

const ACTION = "create Hedge";

const QUANTILE_RULES: is.Rules<HedgeQuantile> = {
  quantile: is.number("a number between 0 and 1, such as 0.95", (n) => n > 0 && n < 1),
  min: is.finiteDuration,
  max: is.duration,
};

const RULES: is.Rules<HedgeOptions> = {
  delay: is.required(is.either(is.duration, { ...is.object, must: "{ quantile, min, max }" })),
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
  readonly #hedging: Hedging;
  readonly #budget: RetryBudget | undefined;
  #calls = 0;

  /**
   * Makes the policy.
   * @throws {TypeError | RangeError} For an unknown or invalid option.
   */
  constructor(options: HedgeOptions) {
    super();
    is.checkOptions(ACTION, options, RULES);
    this.#hedging = { delay: delayOf(options.delay), maxHedges: options.maxHedges ?? 1, hedges: 0 };
    this.#budget = options.retryBudget;
  }

  /** Its delay now, in ms; how many runs came to it; and how many hedges it has started. */
  snapshot(): { delay: number; calls: number; hedges: number } {
    return { delay: this.#hedging.delay.ms, calls: this.#calls, hedges: this.#hedging.hedges };
  }

  /** @internal */
  override [around](next: Step): Step {
    return refilling(this.#budget, (scope, time) => {
      this.#calls++;
      if (scope.settings.once || scope.find(NO_HEDGES)) return next(scope.defer(REPEATED), time);
      return settle(scope, new Race(scope, next, this.#hedging).outcome);
    });
  }
}

function delayOf(delay: HedgeOptions["delay"]): HedgeDelay {
  if (typeof delay === "number") return fixedDelay(delay);
  is.checkOptions(ACTION, delay, QUANTILE_RULES);
  const { quantile = 0.95, min = 0, max = Infinity } = delay;
  is.check(ACTION, "max", max, is.atLeast("min", min));
  return new LearntDelay(quantile, min, max);
}
