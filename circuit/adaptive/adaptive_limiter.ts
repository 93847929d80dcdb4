import { guard } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { now } from "../../internal/time/clock.ts";
import { isTimeout, read } from "../../internal/errors/classes.ts";
import { findCause } from "../../internal/errors/find.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import { leased, reclaim } from "../../internal/workerd_leases.ts";
import { onWorkerd } from "../../internal/platform/runtime.ts";
import {
  afterWait,
  type Exit,
  type Scope,
  type Step,
  timedBy,
} from "../../internal/engine/scope.ts";
import { Stopwatch } from "../../internal/engine/stopwatch.ts";
import { isClientError, retryAfterOf } from "../../internal/errors/tags.ts";
import { QUEUE_RULES } from "../../internal/queue/wait_queue.ts";
import { type Bounds, type Lesson, LimitController } from "./_controller.ts";
import { SheddingQueue } from "./_priority_queue.ts";

/** Options for {@linkcode AdaptiveLimiter}. None is needed. */
export interface AdaptiveLimiterOptions {
  /** The limit until something is known. Default 10, or the nearest that the bounds allow. */
  readonly initialLimit?: number | undefined;
  /** The limit never falls below this. Default 1. */
  readonly minLimit?: number | undefined;
  /** The limit never rises above this. Default 10,000. */
  readonly maxLimit?: number | undefined;
  /** How many may wait; one more sheds a call with a `QueueFullError`. Default 1,000,000. */
  readonly maxQueue?: number | undefined;
  /**
   * How long a call may wait, in ms, before a `QueueTimeoutError`; 0 is no limit. By default it is
   * 20 times the calls' latency or more for a burst, and about one under lasting overload.
   */
  readonly queueTimeout?: number | undefined;
  /** The most, in ms, that it will take for the service's unloaded latency. By default, any. */
  readonly maxLatency?: number | undefined;
  /**
   * Whether an error means that the service is overloaded. By default: a timeout, or an error with
   * `retryAfterMs` or a `status` of 429, 503 or 529.
   */
  readonly isOverload?: ((error: unknown) => boolean) | undefined;
}

/** An {@linkcode AdaptiveLimiter}'s numbers at one moment. */
export interface AdaptiveLimiterSnapshot {
  /** How many calls may run at once. */
  readonly limit: number;
  /** How many calls are running. */
  readonly inFlight: number;
  /** How many calls are waiting. */
  readonly pending: number;
  /** How many calls it has refused since it was made. */
  readonly rejections: number;
}

const ACTION = "create AdaptiveLimiter";

/** Timing a call that takes microseconds would double its cost, so after each this many go untimed. */
const SKIPPED = 63;

export const ADAPTIVE_RULES: is.Rules<AdaptiveLimiterOptions> = {
  initialLimit: is.wholeNumber(1),
  minLimit: is.wholeNumber(1),
  maxLimit: is.limit(1),
  ...QUEUE_RULES,
  maxLatency: is.positiveDuration,
  isOverload: is.func,
};

/**
 * Finds how many calls at once a service can bear, from their latency and from its refusals and
 * timeouts, and sheds the rest: low `priority` first. Put a timeout inside it and retries outside.
 *
 * ```ts
 * import { AdaptiveLimiter } from "@sentinel-ts/sentinel/circuit";
 * import { compose, Timeout } from "@sentinel-ts/sentinel/policy";
 *
 * const policy = compose(new AdaptiveLimiter(), new Timeout(1_000));
 * console.log(await policy.run(() => "paid", { priority: "high" }));
 * ```
 */
export class AdaptiveLimiter extends Layer {
  readonly #controller: LimitController;
  readonly #queue: SheddingQueue;
  readonly #isOverload: (error: unknown) => boolean;
  #inFlight = 0;
  /** How many more calls may go untimed. */
  #toSkip = 0;
  readonly #untimed: Exit = {
    succeeded: () => this.#release(),
    failed: () => {
      this.#toSkip = 0;
      this.#release();
    },
  };

  /** Makes a limiter. Use one for each service. */
  constructor(options: AdaptiveLimiterOptions = {}) {
    super();
    is.checkOptions(ACTION, options, ADAPTIVE_RULES);
    this.#controller = new LimitController(boundsOf(options), Date.now() - now());
    this.#queue = new SheddingQueue(this.#controller, options, () => this.#release());
    this.#isOverload = options.isOverload ? guard(options.isOverload, false) : isOverload;
  }

  /** How many calls may run at once, for now. */
  get limit(): number {
    return this.#controller.limit;
  }

  /** How many calls are running. */
  get inFlight(): number {
    return this.#inFlight;
  }

  /** How many calls are waiting. */
  get pending(): number {
    return this.#queue.size;
  }

  /** Its numbers now. */
  snapshot(): AdaptiveLimiterSnapshot {
    const { limit, inFlight, pending } = this;
    return { limit, inFlight, pending, rejections: this.#queue.rejections };
  }

  /** @internal */
  override [around](next: Step): Step {
    const call = (scope: Scope) => this.#call(scope, next);
    return (scope, time) => {
      reclaim();
      // Nobody is ever waiting while a slot is free, so this overtakes no one.
      const isFree = this.#inFlight < this.#controller.limit;
      if (isFree && ++this.#inFlight < this.#controller.limit && this.#toSkip > 0) {
        this.#toSkip--;
        return scope.defer(this.#untimed).proceed(next, time);
      }
      this.#controller.arrivals++;
      if (isFree) return call(scope);
      const wait = this.#queue.join(scope.source, scope.settings.priority);
      return wait instanceof Error ? scope.fail(wait) : afterWait(scope, wait, call);
    };
  }

  #call(scope: Scope, next: Step): Promise<unknown> {
    const controller = this.#controller;
    const stopwatch = new Stopwatch();
    const call = controller.begin(now(), this.#inFlight);
    let isOpen = true;
    const learn = (lesson: Lesson) => {
      isOpen = false;
      controller.end(call, lesson, stopwatch.elapsed, this.#inFlight - 1, now());
      this.#toSkip = lesson === "success" && controller.isAtRest && !onWorkerd ? SKIPPED : 0;
    };
    const end = leased((lesson: Lesson = "nothing") => {
      if (isOpen) learn(lesson);
      else if (lesson === "refused" || lesson === "timeout") {
        controller.failedLate(this.#inFlight - 1);
      }
      this.#release();
    });
    scope.defer({
      succeeded: () => end("success"),
      failed: (_, error) => end(this.#lessonOf(scope, error)),
      // A stream may go on for minutes, and its latency is known at its first item.
      notify: ({ type }) => {
        if (type !== "commit" || !isOpen) return;
        learn("success");
        this.#serve();
      },
    });
    return timedBy(scope, stopwatch).proceed(next);
  }

  #release(): void {
    this.#inFlight--;
    this.#serve();
  }

  #serve(): void {
    while (this.#inFlight < this.#controller.limit && this.#queue.grant()) this.#inFlight++;
  }

  #lessonOf(scope: Scope, error: unknown): Lesson {
    if (scope.aborted) return "abandoned";
    if (isClientError(error)) return "success";
    if (!this.#isOverload(error)) return "nothing";
    return isCausedByTimeout(error) ? "timeout" : "refused";
  }
}

function boundsOf(options: AdaptiveLimiterOptions): Bounds {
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

const OVERLOAD_STATUSES: readonly unknown[] = [429, 503, 529];

function isOverload(error: unknown): boolean {
  return isCausedByTimeout(error) || retryAfterOf(error) !== undefined ||
    findCause(error, (cause) => OVERLOAD_STATUSES.includes(read(cause, "status"))) !== undefined;
}

/** By name, which also covers the `DOMException` of `AbortSignal.timeout`. */
function isCausedByTimeout(error: unknown): boolean {
  return findCause(error, isTimeout) !== undefined;
}
