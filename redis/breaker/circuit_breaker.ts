import {
  BREAKER_RULES,
  breakerSettings,
  type CircuitBreakerOptions,
  type CircuitState,
  STATE_NUMBERS,
} from "../../circuit/breaker/options.ts";
import { halfOpenRefusal, openRefusal } from "../../circuit/breaker/refusals.ts";
import { Judge, type Ticket } from "../../circuit/breaker/verdict.ts";
import { CircuitBreaker, record, takeOver } from "../../circuit/breaker/circuit_breaker.ts";
import { guard } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { now } from "../../internal/time/clock.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import { details, peek } from "../../internal/parts.ts";
import { afterWait, type Scope, type Step } from "../../internal/engine/scope.ts";
import { CircuitOpenError } from "../../internal/errors/classes.ts";
import { type CircuitView, FleetCircuit, type ProbeLease } from "./_commands.ts";
import { grantAll, PollingQueue, refuseAll, type Supply } from "../_polling_queue.ts";
import {
  Connection,
  localOptions,
  REDIS_RULES,
  type RedisOptions,
  type RedisSnapshot,
} from "../connection/_connection.ts";

/** Options for a {@linkcode RedisCircuitBreaker}. Failures, calls and probes are the whole fleet's. */
export interface RedisCircuitBreakerOptions
  extends Omit<CircuitBreakerOptions, "restore">, RedisOptions {}

/** A {@linkcode RedisCircuitBreaker}'s numbers, for this process. */
export interface RedisCircuitBreakerSnapshot extends RedisSnapshot {
  /** 0 closed, 1 half-open, 2 open. */
  readonly circuitState: 0 | 1 | 2;
  /** How many openings this process has seen: the fleet's, and its own in outages. */
  readonly openings: number;
}

type Pass = ProbeLease | "closed" | "outage";

/**
 * A circuit that all the processes with the same `name` share: their failures open it together, and
 * `halfOpenMax` probes run for all of them. Calls go by a view of it that is at most a second old.
 *
 * ```ts
 * import { RedisCircuitBreaker, type RedisClient } from "@sentinel-ts/sentinel/redis";
 *
 * function protectPayments(client: RedisClient) {
 *   const failureRate = { threshold: 0.5, minimumCalls: 50, period: 10_000 };
 *   return new RedisCircuitBreaker({ client, name: "payments", failureRate });
 * }
 * ```
 */
export class RedisCircuitBreaker extends Layer {
  readonly #options: CircuitBreakerOptions;
  readonly #judge: Judge;
  readonly #link: Connection;
  readonly #fleet: FleetCircuit;
  readonly #line: PollingQueue<Pass>;
  readonly #onStateChange: CircuitBreakerOptions["onStateChange"];
  #fallback: CircuitBreaker | undefined;
  #announced: CircuitState = "closed";
  /** What neither the line, the fleet nor the fallback of this outage has counted. */
  #counts = { rejections: 0, openings: 0 };

  /**
   * Makes a breaker. By default 5 failures in a row, in the fleet, open it for 30 seconds.
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options: RedisCircuitBreakerOptions) {
    super();
    is.checkOptions("create RedisCircuitBreaker", options, { ...BREAKER_RULES, ...REDIS_RULES });
    const settings = breakerSettings("create RedisCircuitBreaker", options);
    const { onStateChange } = this.#options = localOptions(options);
    this.#onStateChange = onStateChange && guard(onStateChange, undefined);
    this.#judge = new Judge(this.#options);
    this.#link = new Connection("create RedisCircuitBreaker", options);
    this.#fleet = new FleetCircuit(this.#link, settings, () => {
      if (this.#link.outage === undefined) this.#dropFallback();
      this.#announce();
    });
    this.#line = new PollingQueue({
      ask: (count) => this.#admit(count),
      giveBack: (spare) =>
        this.#fleet.free(spare.flatMap((each) => typeof each === "object" ? each.id : [])),
    });
  }

  /** The state as this process last saw it. Reading it renews an old view in the background. */
  get state(): CircuitState {
    this.#fleet.refresh();
    return this.#announce();
  }

  /** The state, and the openings, refusals and outages that this process has seen. */
  snapshot(): RedisCircuitBreakerSnapshot {
    this.#fleet.refresh();
    return this[peek]();
  }

  /** @internal */
  [peek](): RedisCircuitBreakerSnapshot {
    const circuitState = STATE_NUMBERS[this.#announce()];
    const { rejections, openings } = this.#countsWithFallback();
    return {
      ...this.#link.snapshot(),
      rejections: rejections + this.#line.rejections,
      circuitState,
      openings: openings + this.#fleet.openings,
    };
  }

  /** @internal */
  [details](): object {
    const state = this.#announce();
    return this.#fallback?.[details]() ?? this.#judge.history.details(state);
  }

  /** Closes the circuit for the fleet. Resolves to whether Redis confirmed it. */
  async reset(): Promise<boolean> {
    if (await this.#fleet.force("reset")) return true;
    this.#fleet.view = { ...this.#fleet.view, time: -Infinity };
    this.#local.reset();
    this.#announce();
    return false;
  }

  /** Holds the circuit open for the fleet until a reset. Resolves to whether Redis confirmed it. */
  async isolate(): Promise<boolean> {
    if (await this.#fleet.force("isolate")) return true;
    this.#local.isolate();
    return false;
  }

  /** @internal */
  override [around](next: Step): Step {
    const call = this.#judge.around(next);
    const inOutage = this.#inOutage(next);
    return (scope) => {
      if (this.#link.isOut()) return inOutage(scope);
      const view = this.#fleet.recentView();
      if (view?.generation.opens === 0) return call(scope, this.#callTicket());
      if (view !== undefined && stateOf(view) === "open") return this.#refuse(scope, refusal(view));
      return afterWait(scope, this.#line.wait(scope.source), (_, admission) => {
        if (admission === "outage") return scope.proceed(inOutage);
        if (admission !== "closed") return call(scope, this.#probeTicket(admission));
        const { view } = this.#fleet;
        if (view.generation.opens === 0) return call(scope, this.#callTicket());
        return this.#refuse(scope, refusal(view));
      });
    };
  }

  #inOutage(next: Step): Step {
    const link = this.#link;
    return (scope) => {
      this.#announce();
      if (link.onOutage === "allow") return scope.proceed(next);
      if (link.onOutage === "refuse") {
        return this.#refuse(scope, new CircuitOpenError("Refused: Redis is out", link.outage));
      }
      return this.#local[around](next)(scope);
    };
  }

  #refuse(scope: Scope, error: CircuitOpenError): Promise<unknown> {
    this.#counts.rejections++;
    return scope.fail(error);
  }

  #countsWithFallback(): { rejections: number; openings: number } {
    const { rejections = 0, openings = 0 } = this.#fallback?.snapshot() ?? {};
    return {
      rejections: this.#counts.rejections + rejections,
      openings: this.#counts.openings + openings,
    };
  }

  #dropFallback(): void {
    if (this.#fallback === undefined) return;
    this.#counts = this.#countsWithFallback();
    this.#fallback = undefined;
  }

  /** The breaker of this outage. It begins where the fleet's was last seen. */
  get #local(): CircuitBreaker {
    if (this.#fallback !== undefined) return this.#fallback;
    const local = this.#fallback = new CircuitBreaker({
      ...this.#options,
      onStateChange: () => this.#announce(),
    });
    const { generation: { opens }, until } = this.#fleet.view;
    if (opens > 0) local[takeOver](opens, until);
    // The opening that it takes over is the fleet's, and counted already.
    this.#counts.openings -= local.snapshot().openings;
    return local;
  }

  async #admit(count: number): Promise<Supply<Pass>> {
    if (this.#fleet.recentView()?.generation.opens === 0) return grantAll(count, "closed");
    const probes = await this.#fleet.admit(count);
    if (probes === undefined) return grantAll(count, "outage");
    const { view } = this.#fleet;
    if (view.generation.opens === 0) return grantAll(count, "closed");
    if (probes.length === count) return { grants: probes };
    return { ...refuseAll(() => refusal(view)), grants: probes };
  }

  #callTicket(): Ticket {
    const { generation } = this.#fleet.view;
    this.#fleet.beginCall();
    return {
      record: (verdict) => this.#fleet.endCall(generation, verdict)?.then(this.#countIfUnreported),
    };
  }

  #probeTicket(probe: ProbeLease): Ticket {
    return {
      record: (verdict) => {
        if (verdict === "none") return void this.#fleet.free([probe.id]);
        const report = this.#fleet.endProbe(probe, verdict);
        return verdict === "failure" ? report.then(this.#countIfUnreported) : report;
      },
    };
  }

  readonly #countIfUnreported = (isReported: boolean) =>
    isReported ? undefined : this.#local[record]("failure");

  /** Works out the state that calls go by, and tells `onStateChange` if it is new. */
  #announce(): CircuitState {
    const to = this.#link.outage === undefined ? stateOf(this.#fleet.view) : this.#stateInOutage();
    const from = this.#announced;
    this.#announced = to;
    if (from === to) return to;
    this.#judge.history.entered(to);
    this.#onStateChange?.(from, to);
    return to;
  }

  #stateInOutage(): CircuitState {
    const { onOutage } = this.#link;
    if (onOutage !== "local") return onOutage === "allow" ? "closed" : "open";
    return this.#local.state;
  }
}

function stateOf({ generation, until }: CircuitView): CircuitState {
  return generation.opens === 0 ? "closed" : now() < until ? "open" : "halfOpen";
}

function refusal(view: CircuitView): CircuitOpenError {
  return stateOf(view) === "halfOpen" ? halfOpenRefusal() : openRefusal(view.until);
}
