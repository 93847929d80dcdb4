import * as is from "../internal/check.ts";

/** Options for {@linkcode RetryBudget}. */
export interface RetryBudgetOptions {
  /**
   * How many tokens it holds when full, as it is at first.
   * @default {500}
   */
  readonly capacity?: number | undefined;
  /**
   * What a retry or a hedge costs.
   * @default {5}
   */
  readonly retryCost?: number | undefined;
  /**
   * What a run that succeeds gives back.
   * @default {1}
   */
  readonly successRefill?: number | undefined;
}

/**
 * Tokens that retries and hedges spend and successes earn, so that an outage isn't met with a
 * multiple of the usual load. Share one among everything that calls the same service.
 *
 * ```ts
 * import { Retry, RetryBudget } from "@sentinel-ts/sentinel/retry";
 *
 * const retryBudget = new RetryBudget();
 * const reads = new Retry({ maxRetries: 5, retryBudget });
 * const writes = new Retry({ maxRetries: 1, retryBudget });
 * ```
 */
export class RetryBudget {
  readonly #capacity: number;
  readonly #retryCost: number;
  readonly #successRefill: number;
  #tokens: number;

  /**
   * Makes a full budget.
   * @throws {TypeError | RangeError} For an unknown or invalid option.
   */
  constructor(options: RetryBudgetOptions = {}) {
    is.checkOptions("create RetryBudget", options, {
      capacity: is.amount,
      retryCost: is.amount,
      successRefill: is.amount,
    });
    this.#tokens = this.#capacity = options.capacity ?? 500;
    this.#retryCost = options.retryCost ?? 5;
    this.#successRefill = options.successRefill ?? 1;
  }

  /** The tokens that are left. */
  get available(): number {
    return this.#tokens;
  }

  /** The tokens that are left, and those of a full budget. */
  snapshot(): { tokens: number; capacity: number } {
    return { tokens: this.#tokens, capacity: this.#capacity };
  }

  /** Pays for one retry if it can, and says whether it could: for a retry loop of your own. */
  trySpend(): boolean {
    // Ten refills of 0.1 add up to a hair less than 1.
    if (this.#tokens + 1e-9 < this.#retryCost) return false;
    this.#tokens = Math.max(0, this.#tokens - this.#retryCost);
    return true;
  }

  /** Credits one success. */
  refill(): void {
    this.#tokens = Math.min(this.#capacity, this.#tokens + this.#successRefill);
  }
}
