import { guard } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { now } from "../../internal/time/clock.ts";
import { details, reconfigure } from "../../internal/parts.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import { leased, reclaim } from "../../internal/workerd_leases.ts";
import type { Step } from "../../internal/engine/scope.ts";
import {
  BREAKER_RULES,
  type BreakerSettings,
  breakerSettings,
  type CircuitBreakerOptions,
  type CircuitState,
  standard,
  type StandardOptions,
  STATE_NUMBERS,
} from "./options.ts";
import { halfOpenRefusal, refuseOpen } from "./refusals.ts";
import { readSaved, type Saved, type SavedCircuit, VERSION, WallClock } from "./saved_state.ts";
import { OutageDetector } from "./_outage.ts";
import { newTrip, type Trip } from "./_trip_rules.ts";
import { Judge, type Ticket, type Verdict } from "./verdict.ts";

// Each entry into a state makes a new object. A ticket remembers the one that issued it, which is
// how a call admitted before a change of state has no effect after it.
type StateData = Closed | Open | HalfOpen;
type Closed = { readonly state: "closed"; trip: Trip } & Ticket;
type Open = {
  readonly state: "open";
  readonly since: number;
  readonly until: number;
  readonly probeFor: number;
};
type HalfOpen = {
  readonly state: "halfOpen";
  readonly probeFor: number;
  readonly probes: Set<{ readonly expires: number }>;
  successes: number;
};

const ISOLATED: Open = { state: "open", since: 0, until: Infinity, probeFor: 0 };
/** In ms. Rounding this up would add a millisecond at each save. */
const FLOAT_ERROR = 0.001;
const RULES: is.Rules<CircuitBreakerOptions> = { ...BREAKER_RULES, restore: is.anything };

/**
 * Keys the method by which a breaker takes over from one that had opened.
 * @internal
 */
export const takeOver: unique symbol = Symbol("takeOver");

/**
 * Keys the method that counts a call which was made elsewhere.
 * @internal
 */
export const record: unique symbol = Symbol("record");

/**
 * Stops calling a service that keeps failing, and after a while lets probes find out whether it is
 * back. It holds no timer: the move to half-open is noticed by the next call or read of `state`.
 *
 * ```ts
 * import { CircuitBreaker } from "@sentinel-ts/sentinel/circuit";
 *
 * const breaker = new CircuitBreaker({ failureThreshold: 1, openTimeout: 10_000 });
 * await breaker.run(() => Promise.reject(new Error("down"))).catch(() => {});
 * console.log(breaker.state); // open
 * ```
 */
export class CircuitBreaker extends Layer {
  #options!: StandardOptions;
  #settings!: BreakerSettings;
  #onStateChange: CircuitBreakerOptions["onStateChange"];
  readonly #judge = new Judge({});
  readonly #wallClock = new WallClock();
  #data: StateData;
  #opensInARow = 0;
  #openings = 0;
  #rejections = 0;

  /**
   * Makes a circuit, closed unless it is restored. By default 5 failures in a row open it for 30
   * seconds.
   * @throws {TypeError | RangeError} For an unknown or invalid option.
   */
  constructor(options: CircuitBreakerOptions = {}) {
    super();
    this.#use(options);
    const saved = readSaved(options.restore);
    this.#data = saved === undefined ? this.#closed() : this.#restored(saved);
  }

  /** The state now. */
  get state(): CircuitState {
    return this.#current().state;
  }

  /** The state as 0 closed, 1 half-open or 2 open; how often it has opened; the calls refused. */
  snapshot(): { circuitState: number; openings: number; rejections: number } {
    const circuitState = STATE_NUMBERS[this.state];
    return { circuitState, openings: this.#openings, rejections: this.#rejections };
  }

  /** Closes the circuit and forgets its failures. */
  reset(): void {
    this.#opensInARow = 0;
    this.#enter(this.#closed());
  }

  /** Holds the circuit open until {@linkcode CircuitBreaker.reset}. */
  isolate(): void {
    this.#judge.history.lastFailure = undefined;
    this.#enter(ISOLATED);
  }

  /** The state and the failures remembered, as versioned JSON for the option `restore`. */
  save(): SavedCircuit {
    const data = this.#current();
    const savedAt = Date.now();
    const time = this.#wallClock.readingAt(savedAt);
    const saved: Saved = {
      version: VERSION,
      savedAt,
      state: data === ISOLATED ? "isolated" : data.state,
      opensInARow: this.#opensInARow,
      ...(data.state === "closed" && data.trip.save(time)),
      ...(data.state === "halfOpen" && { successes: data.successes }),
      ...(data.state === "open" && data.until < Infinity &&
        { remaining: Math.max(0, Math.ceil(data.until - time - FLOAT_ERROR)) }),
    };
    return saved;
  }

  /** @internal */
  [takeOver](opensInARow: number, until: number): void {
    const probeFor = this.#settings.probeFor(this.#settings.openFor(opensInARow));
    this.#opensInARow = opensInARow;
    this.#enter({ state: "open", since: now(), until, probeFor });
  }

  /** @internal */
  [record](verdict: Verdict): void {
    const data = this.#current();
    if (data.state !== "open") {
      (data.state === "closed" ? data : this.#probe(data))?.record(verdict);
    }
  }

  /** @internal */
  [details](): object {
    return this.#judge.history.details(this.state);
  }

  /**
   * Takes new options. The state stays, and so do the failures that the new rules can count.
   * @internal
   */
  [reconfigure](options: CircuitBreakerOptions): void {
    const data = this.#current();
    const isRetimed = options.openTimeout !== this.#options.openTimeout;
    this.#use(options);
    if (data.state === "closed") {
      const time = now();
      data.trip = newTrip(this.#settings, data.trip.save(time), time);
    } else if (data.state === "open" && data !== ISOLATED && isRetimed) {
      this.#data = this.#openFrom(data.since);
    }
  }

  /** @internal */
  override [around](next: Step): Step {
    const call = this.#judge.around(next);
    return (scope, time) => {
      const data = this.#current(time);
      if (data.state === "closed") return call(scope, data, time);
      const ticket = data.state === "halfOpen" ? this.#probe(data) : undefined;
      if (ticket !== undefined) return call(scope, ticket);
      this.#rejections++;
      if (data.state === "open") return refuseOpen(scope, data.until, time);
      return scope.fail(halfOpenRefusal());
    };
  }

  #use(options: CircuitBreakerOptions): void {
    is.checkOptions("create CircuitBreaker", options, RULES);
    this.#settings = breakerSettings("create CircuitBreaker", options);
    this.#judge.use(this.#options = { ...options });
    this.#onStateChange = options.onStateChange && guard(options.onStateChange, undefined);
  }

  #current(time?: number): StateData {
    const data = this.#data;
    if (data.state === "open" && (time ?? now()) >= data.until) {
      this.#enter({ state: "halfOpen", probeFor: data.probeFor, probes: new Set(), successes: 0 });
    }
    return this.#data;
  }

  #restored(saved: Saved): StateData {
    const savedAt = this.#wallClock.readingAt(saved.savedAt);
    this.#opensInARow = saved.opensInARow;
    if (saved.state === "closed") return this.#closed(newTrip(this.#settings, saved, savedAt));
    if (saved.state === "isolated") return ISOLATED;
    const ms = this.#settings.openFor(this.#opensInARow ||= 1);
    const probeFor = this.#settings.probeFor(ms);
    const { remaining = Infinity, successes = 0 } = saved;
    const until = savedAt + Math.min(remaining, ms);
    return saved.state === "open"
      ? { state: "open", since: ms < Infinity ? until - ms : savedAt, until, probeFor }
      : { state: "halfOpen", probeFor, probes: new Set(), successes };
  }

  #closed(trip: Trip = newTrip(this.#settings)): Closed {
    const outage = new OutageDetector();
    const data: Closed = {
      state: "closed",
      trip,
      watch: () => {
        const isInUse = this.#options[standard] && this.#settings.failureThreshold === undefined;
        return isInUse ? outage.watch() : undefined;
      },
      delivered: (call) => void outage.add(call, "success"),
      record: (verdict, call): undefined => {
        if (this.#data !== data) return;
        const hasFailed = verdict === "failure";
        const isDown = outage.add(
          call,
          verdict,
          hasFailed && call ? this.#judge.hungAfter : undefined,
        );
        if (isDown || (verdict !== "none" && data.trip.add(hasFailed))) this.#open();
      },
    };
    return data;
  }

  #open(): void {
    this.#opensInARow++;
    this.#enter(this.#openFrom(now()));
  }

  #openFrom(since: number): Open {
    const ms = this.#settings.openFor(this.#opensInARow);
    return { state: "open", since, until: since + ms, probeFor: this.#settings.probeFor(ms) };
  }

  #probe(data: HalfOpen): Ticket | undefined {
    reclaim();
    const time = now();
    for (const probe of data.probes) if (probe.expires <= time) data.probes.delete(probe);
    if (data.probes.size >= this.#settings.halfOpenMax) return undefined;
    const probe = { expires: time + data.probeFor };
    data.probes.add(probe);
    return {
      record: leased((verdict: Verdict = "none"): undefined => {
        data.probes.delete(probe);
        if (this.#data !== data || verdict === "none") return;
        if (verdict === "failure") this.#open();
        else if (++data.successes >= this.#settings.successThreshold) this.reset();
      }),
    };
  }

  #enter(data: StateData): void {
    const from = this.#data.state;
    this.#data = data;
    if (from !== "open" && data.state === "open") this.#openings++;
    if (from === data.state) return;
    this.#judge.history.entered(data.state);
    this.#onStateChange?.(from, data.state);
  }
}
