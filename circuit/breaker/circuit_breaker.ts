import { guard } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { now } from "../../internal/time/clock.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import { leased, reclaim } from "../../internal/workerd_leases.ts";
import type { Step } from "../../internal/engine/scope.ts";
import {
  BREAKER_RULES,
  type BreakerSettings,
  breakerSettings,
  type CircuitBreakerOptions,
  type CircuitState,
  STATE_NUMBERS,
} from "./options.ts";
import { halfOpenRefusal, refuseOpen } from "./refusals.ts";
import { readSaved, type Saved, type SavedCircuit, VERSION } from "./saved_state.ts";
import { newTrip, type Trip } from "./_trip_rules.ts";
import { judging, type Ticket, type Verdict } from "./verdict.ts";

// Each stay in a state is an object of its own. A ticket remembers the stay that issued it, which
// is how a call admitted before a change of state has no effect after it.
type Stay = Closed | Open | HalfOpen;
type Closed = { readonly state: "closed"; readonly trip: Trip } & Ticket;
type Open = { readonly state: "open"; readonly until: number; readonly probeFor: number };
type HalfOpen = {
  readonly state: "halfOpen";
  readonly probeFor: number;
  readonly probes: Set<{ readonly expires: number }>;
  successes: number;
};

const ISOLATED: Open = { state: "open", until: Infinity, probeFor: 0 };
const RULES: is.Rules<CircuitBreakerOptions> = { ...BREAKER_RULES, restore: is.anything };

/**
 * Keys the method by which a breaker takes over from one that had opened.
 * @internal
 */
export const takeOver: unique symbol = Symbol("takeOver");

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
  readonly #options: CircuitBreakerOptions;
  readonly #settings: BreakerSettings;
  readonly #onStateChange: CircuitBreakerOptions["onStateChange"];
  #stay: Stay;
  #opensInARow = 0;
  #openings = 0;
  #rejections = 0;

  /** Makes a circuit, closed unless it is restored. By default 5 failures in a row open it for 30 seconds. */
  constructor(options: CircuitBreakerOptions = {}) {
    super();
    is.checkOptions("create CircuitBreaker", options, RULES);
    this.#options = { ...options };
    this.#settings = breakerSettings("create CircuitBreaker", options);
    this.#onStateChange = options.onStateChange && guard(options.onStateChange, undefined);
    const { restore } = options;
    this.#stay = restore === undefined ? this.#closed() : this.#restored(readSaved(restore));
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
    this.#enter(ISOLATED);
  }

  /** The state and the failures remembered, as versioned JSON for the option `restore`. */
  save(): SavedCircuit {
    const time = now();
    const stay = this.#current(time);
    const saved: Saved = {
      version: VERSION,
      savedAt: Date.now(),
      state: stay === ISOLATED ? "isolated" : stay.state,
      opensInARow: this.#opensInARow,
      ...(stay.state === "closed" && stay.trip.save(time)),
      ...(stay.state === "halfOpen" && { successes: stay.successes }),
      ...(stay.state === "open" && stay.until < Infinity &&
        { remaining: Math.ceil(stay.until - time) }),
    };
    return saved;
  }

  /** @internal */
  [takeOver](opensInARow: number, until: number): void {
    const probeFor = this.#settings.probeFor(this.#settings.openFor(opensInARow));
    this.#opensInARow = opensInARow;
    this.#enter({ state: "open", until, probeFor });
  }

  /** @internal */
  override [around](next: Step): Step {
    const call = judging(this.#options, next);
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

  #current(time?: number): Stay {
    const stay = this.#stay;
    if (stay.state === "open" && (time ?? now()) >= stay.until) {
      this.#enter({ state: "halfOpen", probeFor: stay.probeFor, probes: new Set(), successes: 0 });
    }
    return this.#stay;
  }

  #restored(saved: Saved): Stay {
    // Only the wall clock spans two processes. If ours is behind theirs, no time has passed.
    const savedAt = now() - Math.max(0, Date.now() - saved.savedAt);
    this.#opensInARow = saved.opensInARow;
    if (saved.state === "closed") return this.#closed(newTrip(this.#settings, saved, savedAt));
    if (saved.state === "isolated") return ISOLATED;
    const ms = this.#settings.openFor(this.#opensInARow ||= 1);
    const probeFor = this.#settings.probeFor(ms);
    const { remaining = Infinity, successes = 0 } = saved;
    return saved.state === "open"
      ? { state: "open", until: savedAt + Math.min(remaining, ms), probeFor }
      : { state: "halfOpen", probeFor, probes: new Set(), successes };
  }

  #closed(trip: Trip = newTrip(this.#settings)): Closed {
    const trips = trip.add;
    const stay: Closed = {
      state: "closed",
      trip,
      record: (verdict): undefined => {
        if (this.#stay === stay && verdict !== "none" && trips(verdict === "failure")) this.#open();
      },
    };
    return stay;
  }

  #open(): void {
    const ms = this.#settings.openFor(++this.#opensInARow);
    this.#enter({ state: "open", until: now() + ms, probeFor: this.#settings.probeFor(ms) });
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

  #enter(stay: Stay): void {
    const from = this.#stay.state;
    this.#stay = stay;
    if (from !== "open" && stay.state === "open") this.#openings++;
    if (from !== stay.state) this.#onStateChange?.(from, stay.state);
  }
}
