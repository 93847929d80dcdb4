import { guard } from "../../internal/callback.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import { outcomeOf } from "../../internal/call/outcome.ts";
import { reconfigure } from "../../internal/parts.ts";
import { rankBehind } from "../../internal/call/rank.ts";
import {
  always,
  type Exit,
  type Notice,
  type Scope,
  type Step,
  timedBy,
} from "../../internal/engine/scope.ts";
import { Stopwatch } from "../../internal/call/stopwatch.ts";
import { isCausedByTimeout, isOverload } from "../../internal/errors/overload.ts";
import { Item } from "../../internal/list.ts";
import { onWorkerd } from "../../internal/platform/runtime.ts";
import { fairKeyOf, type FairOptions } from "../../internal/queue/fair_queue.ts";
import { Slots } from "../../internal/queue/slots.ts";
import { now } from "../../internal/time/clock.ts";
import { leased } from "../../internal/workerd_leases.ts";
import { LimitController, type Sample, type SampleKind } from "./_controller.ts";
import { SheddingQueue } from "./_shedding_queue.ts";
import { Stragglers } from "./_stragglers.ts";
import { UNTIMED_CALLS } from "./_tuning.ts";
import { type AdaptiveLimiterOptions, readBounds } from "./options.ts";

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
  /** The latency, in ms, that it takes for the unloaded service's; 0 until it has one. */
  readonly baseline?: number;
}

/**
 * Keys the method that makes a limiter free a slot before its run ends: at the commit, and when a
 * straggler holds one that is needed. A server's streams and long polls then can't use it up.
 * @internal
 */
export const freeSlotsEarly: unique symbol = Symbol.for("sentinel.freeSlotsEarly");

/** What a call tells its limiter. */
interface CallListener {
  committed(call: Call): void;
  paused(call: Call): void;
  resumed(call: Call): void;
  succeeded(call: Call): void;
  failed(call: Call, scope: Scope, error: unknown): void;
}

/** A timed call, from when it has a slot until its run ends. */
class Call extends Item implements Exit {
  readonly stopwatch = new Stopwatch();
  readonly listener: CallListener;
  readonly fairKey: string | undefined;
  readonly sample: Sample;
  /** Whether the controller has heard how it went. */
  isRecorded = false;
  hasSlot = true;
  hasAnswered = false;

  constructor(listener: CallListener, key: string | undefined, sample: Sample) {
    super();
    this.listener = listener;
    this.fairKey = key;
    this.sample = sample;
  }

  succeeded(): void {
    this.listener.succeeded(this);
  }

  failed(scope: Scope, error: unknown): void {
    this.listener.failed(this, scope, error);
  }

  notify({ type }: Notice): void {
    if (type === "commit") this.listener.committed(this);
    else if (type === "pause") this.listener.paused(this);
    else if (type === "resume") this.listener.resumed(this);
  }
}

/** A call that only has a slot. */
class UntimedCall implements Exit {
  readonly #slots: Slots;
  readonly #onFailure: () => void;
  #hasSlot = true;

  constructor(slots: Slots, onFailure: () => void) {
    this.#slots = slots;
    this.#onFailure = onFailure;
  }

  succeeded(): void {
    this.#hold(false);
  }

  failed(): void {
    this.#onFailure();
    this.#hold(false);
  }

  notify({ type }: Notice): void {
    if (type === "pause" || type === "resume") this.#hold(type === "resume");
  }

  #hold(hasSlot: boolean): void {
    if (hasSlot === this.#hasSlot) return;
    this.#hasSlot = hasSlot;
    if (hasSlot) this.#slots.take();
    else this.#slots.release();
  }
}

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
  readonly #slots: Slots;
  #queueOptions!: FairOptions;
  #isOverload!: (error: unknown) => boolean;
  #onLimitChange: AdaptiveLimiterOptions["onLimitChange"];
  #stragglers: Stragglers<Call> | undefined = undefined;
  /** How many more calls may go untimed. */
  #toSkip = 0;

  readonly #stopSkipping = () => void (this.#toSkip = 0);

  readonly #listener: CallListener = {
    // A stream may go on for minutes, and its latency is known at its first item.
    committed: (call) => {
      this.#answered(call);
      if (this.#stragglers !== undefined) this.#release(call);
    },
    // A call that waits for a quota is no load on the service.
    paused: (call) => this.#release(call),
    resumed: (call) => {
      if (!call.hasSlot) this.#slots.take(call.fairKey);
      call.hasSlot = true;
    },
    succeeded: (call) => {
      this.#answered(call);
      this.#release(call);
    },
    failed: (call, scope, error) => {
      const kind = this.#kindOf(scope, error);
      if (kind === "success") this.#answered(call);
      else this.#record(call, kind);
      this.#release(call);
    },
  };

  /**
   * Makes a limiter. Use one for each service.
   * @throws {TypeError | RangeError} For a bad option.
   */
  constructor(options: AdaptiveLimiterOptions = {}) {
    super();
    this.#controller = new LimitController(readBounds(options), Date.now() - now());
    this.#queue = new SheddingQueue(this.#controller);
    this.#slots = new Slots(this.#controller.limit, this.#queue);
    this[reconfigure](options);
  }

  /** How many calls may run at once, for now. */
  get limit(): number {
    return this.#slots.limit;
  }

  /** How many calls are running. */
  get inFlight(): number {
    return this.#slots.used;
  }

  /** How many calls are waiting. */
  get pending(): number {
    return this.#queue.size;
  }

  /** Its numbers now. */
  snapshot(): Required<AdaptiveLimiterSnapshot> {
    const { limit, inFlight, pending } = this;
    const { baseline } = this.#controller;
    return { limit, inFlight, pending, rejections: this.#queue.rejections, baseline };
  }

  /**
   * Replaces the options. What it has learnt stays, and so do its waiters.
   * @internal
   */
  [reconfigure](options: AdaptiveLimiterOptions): void {
    this.#controller.setBounds(readBounds(options));
    const { maxQueue, fair, onLimitChange } = options;
    this.#queueOptions = { maxQueue, fair };
    this.#queue.queueTimeout = options.queueTimeout;
    this.#isOverload = options.isOverload ? guard(options.isOverload, false) : isOverload;
    this.#onLimitChange = onLimitChange && guard(onLimitChange, undefined);
    this.#applyLimit();
  }

  /** @internal */
  [freeSlotsEarly](): this {
    this.#stragglers ??= new Stragglers();
    return this;
  }

  /** @internal */
  override [around](next: Step): Step {
    let queueing: { readonly options: FairOptions; readonly step: Step } | undefined;
    return (scope, time) => {
      const slots = this.#slots;
      const options = this.#queueOptions;
      const key = fairKeyOf(scope, options);
      if (this.#stragglers !== undefined && slots.available === 0) this.#evict(this.#stragglers);
      const isFree = slots.tryTake(key);
      if (isFree && this.#toSkip > 0 && key === undefined && slots.available > 0) {
        this.#toSkip--;
        return scope.defer(new UntimedCall(slots, this.#stopSkipping)).proceed(next, time);
      }
      // Demand raises the target, and low priority mustn't claim more of a shared service that way.
      if (scope.settings.priority !== "low") this.#controller.arrivals++;
      if (isFree) return this.#call(scope, key, next, time);
      // A waiter keeps the options that it came under, by which its slot is counted.
      if (queueing?.options !== options) {
        const hold: Step = (scope) => this.#call(scope, fairKeyOf(scope, options), next);
        queueing = { options, step: slots.queueing(hold, options) };
      }
      return queueing.step(scope);
    };
  }

  #call(scope: Scope, key: string | undefined, next: Step, time = now()): Promise<unknown> {
    const call = new Call(this.#listener, key, this.#controller.begin(time, this.#slots.used));
    this.#stragglers?.push(call);
    if (key !== undefined) rankBehind(scope, this.#queue.heldBy(key));
    if (onWorkerd) scope.defer(always(leased(() => this.#release(call))));
    this.#applyLimit();
    return timedBy(scope.defer(call), call.stopwatch).proceed(next, time);
  }

  #answered(call: Call): void {
    if (call.hasAnswered) return;
    call.hasAnswered = true;
    this.#stragglers?.record(call.stopwatch.elapsed);
    // Without a stopwatch's start, a cache or a fallback further in has answered.
    this.#record(call, call.stopwatch.isStarted ? "success" : "nothing");
  }

  #record(call: Call, kind: SampleKind): void {
    const controller = this.#controller;
    const others = this.#slots.used - Number(call.hasSlot);
    if (!call.isRecorded) {
      controller.end(call.sample, kind, call.stopwatch.elapsed, others, call.stopwatch.endsAt);
    } else if (kind === "refused" || kind === "timeout") {
      controller.overloaded(call.sample, kind, others);
    }
    call.isRecorded = true;
    const maySkip = kind === "success" && this.#stragglers === undefined && !onWorkerd;
    this.#toSkip = maySkip && controller.isAtRest ? UNTIMED_CALLS : 0;
    this.#applyLimit();
  }

  #release(call: Call): void {
    if (!call.hasSlot) return;
    if (!call.isRecorded) this.#record(call, "nothing");
    call.hasSlot = false;
    call.unlink();
    this.#slots.release(call.fairKey);
  }

  #evict(stragglers: Stragglers<Call>): void {
    const time = now();
    for (let call; (call = stragglers.find(time));) this.#release(call);
  }

  #applyLimit(): void {
    const { limit: to, reason } = this.#controller;
    const from = this.#slots.limit;
    if (to === from) return;
    this.#slots.resize(to);
    this.#onLimitChange?.({ from, to, reason });
  }

  #kindOf(scope: Scope, error: unknown): SampleKind {
    const outcome = outcomeOf(scope, error);
    if (outcome === "success" || outcome === "cancelled") return outcome;
    if (outcome === "notCalled" || !this.#isOverload(error)) return "nothing";
    return isCausedByTimeout(error) ? "timeout" : "refused";
  }
}
