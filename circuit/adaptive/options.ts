import * as is from "../../internal/check.ts";
import { QUEUE_RULES } from "../../internal/queue/wait_queue.ts";

/** Options for {@linkcode AdaptiveLimiter}. None is needed. */
export interface AdaptiveLimiterOptions {
  /**
   * The limit until something is known.
   * @default {10} or the nearest that the bounds allow
   */
  readonly initialLimit?: number | undefined;
  /**
   * The limit never falls below this.
   * @default {1}
   */
  readonly minLimit?: number | undefined;
  /**
   * The limit never rises above this.
   * @default {10_000}
   */
  readonly maxLimit?: number | undefined;
  /**
   * How many may wait; one more sheds a call with a `QueueFullError`.
   * @default {1_000_000}
   */
  readonly maxQueue?: number | undefined;
  /**
   * How long a call may wait, in ms, before a `QueueTimeoutError`; 0 is no limit.
   * @default {20 times the calls' latency for a burst, and one to four under lasting overload}
   */
  readonly queueTimeout?: number | undefined;
  /**
   * Within a priority, gives a free slot to the waiting `key` that holds the fewest. A full queue
   * refuses the key with the most waiters.
   * @default {false}
   */
  readonly fair?: boolean | undefined;
  /**
   * The most, in ms, that it will take for the service's unloaded latency.
   * @default {Infinity}
   */
  readonly maxLatency?: number | undefined;
  /**
   * Whether an error means that the service is overloaded.
   * @default {a timeout, an error that names a wait, or a status of 429, 503 or 529}
   */
  readonly isOverload?: ((error: unknown) => boolean) | undefined;
  /**
   * Called at each change of the limit, which under load is many times a second. The `reason` is
   * `"headroom"`, `"latency"`, `"timeouts"`, `"refusals"`, `"probe"` or `"options"`.
   * @default {none}
   */
  readonly onLimitChange?:
    | ((change: { readonly from: number; readonly to: number; readonly reason: string }) => void)
    | undefined;
}

export const ADAPTIVE_RULES: is.Rules<AdaptiveLimiterOptions> = {
  initialLimit: is.wholeNumber(1),
  minLimit: is.wholeNumber(1),
  maxLimit: is.limit(1),
  ...QUEUE_RULES,
  fair: is.boolean,
  maxLatency: is.positiveDuration,
  isOverload: is.func,
  onLimitChange: is.func,
};

/** @internal */
export interface Bounds {
  readonly initialLimit: number;
  readonly minLimit: number;
  readonly maxLimit: number;
  readonly maxLatency: number;
}

const ACTION = "create AdaptiveLimiter";

/** Checks the options, and gives their bounds with the defaults filled in. */
export function readBounds(options: AdaptiveLimiterOptions): Bounds {
  is.checkOptions(ACTION, options, ADAPTIVE_RULES);
  const { minLimit = 1, maxLatency = Infinity } = options;
  const { maxLimit = Math.max(10_000, minLimit) } = options;
  const { initialLimit = Math.max(minLimit, Math.min(10, maxLimit)) } = options;
  const aboveMin = is.number(`≥ "minLimit" (${minLimit})`, (n) => n >= minLimit);
  is.check(ACTION, "maxLimit", maxLimit, aboveMin);
  is.check(ACTION, "initialLimit", initialLimit, aboveMin);
  const belowMax = is.number(`≤ "maxLimit" (${maxLimit})`, (n) => n <= maxLimit);
  is.check(ACTION, "initialLimit", initialLimit, belowMax);
  return { initialLimit, minLimit, maxLimit, maxLatency };
}
