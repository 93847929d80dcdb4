import { guard } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { now } from "../../internal/time/clock.ts";
import { details, reconfigure } from "../../internal/engine/peek.ts";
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

// Each stay in a state is an object of its own. A ticket remembers the stay that issued it, which
// is how a call admitted before a change of state has no effect after it.
type StateData = Closed | Open | HalfOpen;
type Closed = { readonly state: "closed"; readonly trip: Trip } & Ticket;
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
  #stay: StateData;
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
    this.#stay = saved === undefined ? this.#closed() : this.#restored(saved);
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
    const stay = this.#current();
    const savedAt = Date.now();
    const time = this.#wallClock.readingAt(savedAt);
    const saved: Saved = {
      version: VERSION,
      savedAt,
      state: stay === ISOLATED ? "isolated" : stay.state,
      opensInARow: this.#opensInARow,
      ...(stay.state === "closed" && stay.trip.save(time)),
      ...(stay.state === "halfOpen" && { successes: stay.successes }),
      ...(stay.state === "open" && stay.until < Infinity &&
        { remaining: Math.max(0, Math.ceil(stay.until - time - FLOAT_ERROR)) }),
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
    const stay = this.#current();
    if (stay.state !== "open") {
      (stay.state === "closed" ? stay : this.#probe(stay))?.record(verdict);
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
    const stay = this.#current();
    const isRetimed = options.openTimeout !== this.#options.openTimeout;
    this.#use(options);
    if (stay.state === "closed") {
      const time = now();
      this.#stay = this.#closed(newTrip(this.#settings, stay.trip.save(time), time));
    } else if (stay.state === "open" && stay !== ISOLATED && isRetimed) {
      this.#stay = this.#openFrom(stay.since);
    }
  }

  /** @internal */
  override [around](next: Step): Step {
    const call = this.#judge.around(next);
    return (scope, time) => {
      const stay = this.#current(time);
      if (stay.state === "closed") return call(scope, stay, time);
      const ticket = stay.state === "halfOpen" ? this.#probe(stay) : undefined;
      if (ticket !== undefined) return call(scope, ticket);
      this.#rejections++;
      if (stay.state === "open") return refuseOpen(scope, stay.until, time);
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
    const stay = this.#stay;
    if (stay.state === "open" && (time ?? now()) >= stay.until) {
      this.#enter({ state: "halfOpen", probeFor: stay.probeFor, probes: new Set(), successes: 0 });
    }
    return this.#stay;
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
    const hasOwnRule = this.#options[standard] && this.#settings.failureThreshold === undefined;
    const outage = hasOwnRule ? new OutageDetector() : undefined;
    const stay: Closed = {
      state: "closed",
      trip,
      watch: outage && (() => outage.watch()),
      record: (verdict, call): undefined => {
        if (this.#stay !== stay) return;
        const isDown = outage?.add(call, verdict, this.#judge.overdueAfter);
        if (isDown || (verdict !== "none" && trip.add(verdict === "failure"))) this.#open();
      },
    };
    return stay;
  }

  #open(): void {
    this.#opensInARow++;
    this.#enter(this.#openFrom(now()));
  }

  #openFrom(since: number): Open {
    const ms = this.#settings.openFor(this.#opensInARow);
    return { state: "open", since, until: since + ms, probeFor: this.#settings.probeFor(ms) };
  }

  #probe(stay: HalfOpen): Ticket | undefined {
    reclaim();
    const time = now();
    for (const probe of stay.probes) if (probe.expires <= time) stay.probes.delete(probe);
    if (stay.probes.size >= this.#settings.halfOpenMax) return undefined;
    const probe = { expires: time + stay.probeFor };
    stay.probes.add(probe);
    return {
      record: leased((verdict: Verdict = "none"): undefined => {
        stay.probes.delete(probe);
        if (this.#stay !== stay || verdict === "none") return;
        if (verdict === "failure") this.#open();
        else if (++stay.successes >= this.#settings.successThreshold) this.reset();
      }),
    };
  }

  #enter(stay: StateData): void {
    const from = this.#stay.state;
    this.#stay = stay;
    if (from !== "open" && stay.state === "open") this.#openings++;
    if (from === stay.state) return;
    this.#judge.history.entered(stay.state);
    this.#onStateChange?.(from, stay.state);
  }
}
