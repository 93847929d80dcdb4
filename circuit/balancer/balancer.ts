import { guard, ignore } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { ATTEMPT } from "../../internal/engine/attempt.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import type { OptionsOrContext } from "../../internal/engine/open_run.ts";
import { type Run, type Scope, type Step, timedBy } from "../../internal/engine/scope.ts";
import { RejectedError } from "../../internal/errors/classes.ts";
import { moveOn } from "../../internal/errors/failover.ts";
import { misuse } from "../../internal/errors/tags.ts";
import { now } from "../../internal/time/clock.ts";
import type { Context } from "../../internal/types.ts";
import { EndpointCall } from "./_call.ts";
import type { Endpoint } from "./_endpoint.ts";
import { type Choice, Pool } from "./_pool.ts";

/** Options for {@linkcode Balancer}. */
export interface BalancerOptions<E> {
  /**
   * What serves when every endpoint is ejected, or has failed this run. A function gives today's.
   * @default {[]}
   */
  readonly backups?: readonly E[] | (() => readonly E[]) | undefined;
}

/** What a {@linkcode Balancer} knows of one endpoint. */
export interface EndpointStatus<E> {
  /** As it was given. */
  readonly endpoint: E;
  /** A `"degraded"` one is slower than the others or fails more, and gets fewer calls. */
  readonly state: "healthy" | "degraded" | "ejected";
  /** Whether it is one of `backups`. */
  readonly backup: boolean;
  /** Its calls under way. */
  readonly inFlight: number;
  /** The mean latency of its recent answers, in ms; 0 until it has given one. */
  readonly latency: number;
  /** The share of its recent calls that failed. */
  readonly failureRate: number;
}

type Endpoints<E> = readonly E[] | (() => readonly E[]);

const LIST: is.Rule = { must: "a list", isKind: Array.isArray };
const LIST_OR_FUNCTION: is.Rule = /* @__PURE__ */ is.either(LIST, is.func);

/**
 * Picks an endpoint for each attempt. It prefers those that are quick and have few calls out, ejects
 * one that keeps failing, and tries it again within seconds. A retry or a hedge goes to another.
 * Put it innermost, with a timeout around it.
 *
 * ```ts
 * import { circuit, Observer } from "@sentinel-ts/sentinel";
 *
 * const replicas = new circuit.Balancer(["db-1", "db-2", "db-3"]);
 * const observer = new Observer({ timeout: 2_000, maxRetries: 2, policies: [replicas] });
 * console.log(await observer.run((context) => `read from ${replicas.endpointOf(context)}`));
 * ```
 *
 * @typeParam E An endpoint: a URL, a pool, a client or anything else.
 */
export class Balancer<E> extends Layer {
  readonly #pool = new Pool<E>();
  readonly #primaries: Endpoints<E>;
  readonly #backups: Endpoints<E>;
  /** The lists as they were last read. */
  #lists: readonly (readonly E[])[] = [[], []];
  readonly #choices = new WeakMap<Run, Choice<E>[]>();

  /**
   * `endpoints` is a list, or a function that gives today's and is called for each attempt. An
   * endpoint keeps its state for as long as the list has the same value, or an equal `URL`.
   * @throws {TypeError | RangeError} For a bad option, or if there could never be an endpoint.
   */
  constructor(endpoints: readonly E[] | (() => readonly E[]), options: BalancerOptions<E> = {}) {
    super();
    is.check("create Balancer", "endpoints", endpoints, LIST_OR_FUNCTION);
    is.checkOptions("create Balancer", options, { backups: LIST_OR_FUNCTION });
    const { backups = [] } = options;
    [this.#primaries, this.#backups] = [endpoints, backups]
      .map((given) => typeof given === "function" ? given : [...given]);
    if ([endpoints, backups].every((given) => Array.isArray(given) && given.length === 0)) {
      throw new RangeError(`Cannot create Balancer: "endpoints" must not be empty, got []`);
    }
  }

  /**
   * The endpoint of the attempt with this context, or of the one that its run is nested in.
   * @throws {TypeError} If the attempt didn't pass through this balancer.
   */
  endpointOf(context: Context): E {
    let scope: Scope | undefined = (context as OptionsOrContext | undefined)?.[ATTEMPT]?.scope;
    for (; scope !== undefined; scope = scope.run.parent?.scope) {
      const call = scope.find<EndpointCall<E>>(this.#pool);
      if (call !== undefined) return call.endpoint;
    }
    throw misuse(
      new TypeError(`Cannot get endpoint: "context" must be that of a task under this Balancer`),
    );
  }

  /** The state of each endpoint, the backups last. */
  endpoints(): EndpointStatus<E>[] {
    guard(() => this.#refresh(), undefined, ignore)();
    const isDegraded = (each: Endpoint<E>) => this.#pool.isOutOfFavour(each, now());
    return this.#pool.endpoints.map((each) => ({
      endpoint: each.value,
      state: each.isEjected ? "ejected" : isDegraded(each) ? "degraded" : "healthy",
      backup: each.isBackup,
      inFlight: each.inFlight,
      latency: each.latency,
      failureRate: each.failureRate,
    }));
  }

  /** How many endpoints there are, backups included; those ejected now; ejections so far; calls out. */
  snapshot(): { endpoints: number; ejected: number; ejections: number; inFlight: number } {
    const endpoints = this.endpoints();
    const ejected = endpoints.filter(({ state }) => state === "ejected").length;
    const { ejections, inFlight } = this.#pool;
    return { endpoints: endpoints.length, ejected, ejections, inFlight };
  }

  /** @internal */
  override [around](next: Step): Step {
    const pool = this.#pool;
    return (scope, time) => {
      // It may be both among a policy's `policies` and the `balancer` of a fetch.
      if (scope.find(pool) !== undefined) return next(scope, time);
      try {
        this.#refresh();
      } catch (error) {
        return scope.fail(misuse(error));
      }
      const choice = this.#choose(scope.run);
      if (choice === undefined) {
        return scope.fail(new RejectedError("Refused: the balancer has no endpoint"));
      }
      const call = new EndpointCall(pool, choice);
      return timedBy(scope.defer(call), call).proceed(next);
    };
  }

  /** @internal */
  [moveOn](context: Context, ms: number): boolean {
    const { scope } = (context as OptionsOrContext)[ATTEMPT]!;
    const call = scope.aborted ? undefined : scope.find<EndpointCall<E>>(this.#pool);
    return call?.moveOn(ms, () => this.#choose(scope.run)) ?? false;
  }

  #choose(run: Run): Choice<E> | undefined {
    const earlier = this.#choices.get(run) ?? [];
    const choice = this.#pool.choose(earlier);
    const others = earlier.filter(({ endpoint }) => endpoint !== choice?.endpoint);
    if (choice !== undefined) this.#choices.set(run, [...others, choice]);
    return choice;
  }

  #refresh(): void {
    const lists = [read("endpoints()", this.#primaries), read("backups()", this.#backups)];
    if (lists.every((list, i) => isSame(list, this.#lists[i]))) return;
    // Copies, since a function may change its list in place.
    this.#lists = lists.map((list) => [...list]);
    this.#pool.update(lists[0], lists[1]);
  }
}

function read<E>(name: string, endpoints: Endpoints<E>): readonly E[] {
  if (typeof endpoints !== "function") return endpoints;
  const list = endpoints();
  is.check("use Balancer", name, list, LIST);
  return list;
}

function isSame(a: readonly unknown[], b: readonly unknown[]): boolean {
  return a.length === b.length && a.every((value, i) => value === b[i]);
}
