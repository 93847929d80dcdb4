import { callTask } from "../internal/engine/attempt.ts";
import * as is from "../internal/check.ts";
import { now } from "../internal/time/clock.ts";
import { timed } from "../internal/engine/deadline.ts";
import { isTimeout } from "../internal/errors/classes.ts";
import { FAIL_WHEN, judged, valueOrThrow } from "../internal/errors/failed_value.ts";
import { around, Layer } from "../internal/engine/layer.ts";
import { leased } from "../internal/workerd_leases.ts";
import { Item, List } from "../internal/list.ts";
import { openScope, RUN_RULES } from "../internal/engine/open_run.ts";
import { type Scope, settle, type Step } from "../internal/engine/scope.ts";
import { AbortToken, relay, untilAborted } from "../internal/abort.ts";
import { WaitQueue } from "../internal/queue/wait_queue.ts";
import type { RunOptions, Task } from "../internal/types.ts";

/** Options for {@linkcode Cache}. */
export interface CacheOptions {
  /** How long a value stays fresh after its load ends, in ms. With 0, loads are only shared. */
  readonly ttl: number;
  /**
   * How many values to keep.
   * @default {10_000}
   */
  readonly maxSize?: number | undefined;
  /**
   * How long past `ttl` a value may stand in for a failed load, in ms; `true` is for ever.
   * @default {0}
   */
  readonly staleIfError?: number | boolean | undefined;
  /**
   * How long a load may take, in ms, before it fails with a `TimeoutError`. 0 is no limit.
   * @default {0}
   */
  readonly loadTimeout?: number | undefined;
}

/** Options for {@linkcode Cache.get}. */
export interface CacheGetOptions extends RunOptions {
  /** Replaces the cache's `ttl` for the value that this call loads. */
  readonly ttl?: number | undefined;
}

const RULES: is.Rules<CacheOptions> = {
  ttl: is.required(is.duration),
  maxSize: is.limit(1),
  staleIfError: is.either(is.duration, is.boolean),
  loadTimeout: is.duration,
};
const GET_RULES = { ...RUN_RULES, ttl: is.duration };

class Entry extends Item {
  readonly key: string;
  readonly value: unknown;
  readonly expires: number;

  constructor(key: string, value: unknown, expires: number) {
    super();
    this.key = key;
    this.value = value;
    this.expires = expires;
  }
}

/** What a load fails with when the request that it ran in has ended, on workerd. */
const ORPHANED = Symbol("orphaned");

/** A load under way. It goes on for as long as one of its callers waits. */
interface Load {
  readonly callers: WaitQueue<unknown>;
  readonly token: AbortToken;
  /** The loads of its key, the latest last. There are several only while one is overdue. */
  readonly rivals: Load[];
  /** Whether its first caller has left. From then on any caller's timeout makes it overdue. */
  isLeft: boolean;
  /** It has outlasted a caller's timeout, so it may be hung, and takes no more callers. */
  isOverdue: boolean;
}

/**
 * Keeps values for a time, and lets the callers of one key share one load. As a Policy it uses
 * the run's `key`; a run without one passes through.
 *
 * ```ts
 * import { Cache } from "@sentinel-ts/sentinel/policy";
 *
 * const rates = new Cache<number>({ ttl: 60_000 });
 * console.log(await rates.get("EUR", () => 1.08));
 * console.log(await rates.get("EUR", () => 0)); // still 1.08
 * ```
 */
export class Cache<V = unknown> extends Layer {
  readonly #ttl: number;
  readonly #maxSize: number;
  readonly #staleFor: number;
  readonly #entries = new Map<string, Entry>();
  readonly #byLastUse = new List<Entry>();
  readonly #loadTimeout: number;
  /** Apart from the entries, so that eviction can't touch them. */
  readonly #loads = new Map<string, Load[]>();
  readonly #counts = { hits: 0, misses: 0, stale: 0 };
  readonly #loadTask: Step;

  /**
   * Makes an empty cache.
   * @throws {TypeError | RangeError} For an unknown or invalid option.
   */
  constructor(options: CacheOptions) {
    super();
    is.checkOptions("create Cache", options, RULES);
    this.#ttl = options.ttl;
    this.#maxSize = options.maxSize ?? 10_000;
    this.#staleFor = options.staleIfError === true ? Infinity : options.staleIfError || 0;
    this.#loadTimeout = options.loadTimeout ?? 0;
    this.#loadTask = this.#limited(callTask);
  }

  /** The fresh value for `key`, or else the result of the load under way, or else of `task`. */
  async get(key: string, task: Task<V>, options?: CacheGetOptions): Promise<V> {
    is.check("get from Cache", "key", key, is.string);
    const scope = openScope(task, options, GET_RULES).with({ key });
    const ttl = options?.ttl ?? this.#ttl;
    return await scope.proceed(() => this.#get(key, ttl, scope, this.#loadTask)) as V;
  }

  /** Forgets a key. A load under way still answers its callers, but isn't kept. */
  delete(key: string): boolean {
    const wasLoading = this.#loads.delete(key);
    return this.#evict(key) || wasLoading;
  }

  /** Forgets every key, as {@linkcode Cache.delete} does. */
  clear(): void {
    this.#loads.clear();
    for (const key of this.#entries.keys()) this.#evict(key);
  }

  /**
   * Calls that found a fresh value and calls that didn't, those of the latter that got a stale one,
   * and how many values are kept.
   */
  snapshot(): { hits: number; misses: number; stale: number; size: number } {
    return { ...this.#counts, size: this.#entries.size };
  }

  /** @internal */
  override [around](next: Step): Step {
    const load = this.#limited(next);
    return (scope, time) => {
      const { key, isStream, identityKey } = scope.settings;
      return key === undefined || isStream || key === identityKey
        ? next(scope, time)
        : this.#get(key, this.#ttl, scope, load);
    };
  }

  #limited(next: Step): Step {
    return timed({ ms: this.#loadTimeout, cooperative: false, overridable: false }, next);
  }

  #get(key: string, ttl: number, scope: Scope, next: Step): Promise<unknown> {
    const entry = this.#entries.get(key);
    let shared: Promise<unknown>;
    if (entry !== undefined && now() < entry.expires) {
      this.#counts.hits++;
      shared = Promise.resolve(this.#use(entry));
    } else {
      this.#counts.misses++;
      const load = this.#loads.get(key)?.at(-1);
      if (load === undefined || load.isOverdue) {
        return settle(scope, this.#load(key, ttl, scope, next));
      }
      shared = load.callers.wait(scope.source).catch((error) => {
        if (load.isLeft && isTimeout(scope.reason)) load.isOverdue = true;
        if (error !== ORPHANED) return valueOrThrow(error);
        // The first caller to come back loads it again, for all of them. It is still one miss.
        this.#counts.misses--;
        return scope.branch().proceed((again) => this.#get(key, ttl, again, next));
      });
    }
    // Another caller loaded it, whose `failWhen` is not this one's.
    const failWhen = scope.find(FAIL_WHEN);
    return settle(scope, failWhen ? untilAborted(scope.source, judged(shared, failWhen)) : shared);
  }

  #load(key: string, ttl: number, scope: Scope, next: Step): Promise<unknown> {
    // The load belongs to all its callers, so it has neither the first one's signal nor its deadline.
    const token = new AbortToken();
    const shared = scope.branch(token);
    shared.deadline = shared.abandonOn = undefined;
    shared.cooperative = false;

    const rivals = this.#loads.get(key) ?? [];
    const callers: WaitQueue<unknown> = new WaitQueue((reason) =>
      this.#end(key, load) && token.abort(reason)
    );
    const load: Load = { callers, rivals, isLeft: false, isOverdue: false, token };
    this.#loads.set(key, rivals);
    rivals.push(load);
    const starter = relay(scope.source, {
      abort(reason) {
        load.isLeft = true;
        load.isOverdue = isTimeout(reason);
      },
    });
    // Before the starter's own place, which then lapses first.
    const end = leased((hasEnded = false) => {
      starter?.unlink();
      if (!hasEnded && this.#end(key, load)) callers.refuseAll(ORPHANED);
    });
    const result = callers.wait(scope.source);

    next(shared).then((value) => {
      end(true);
      if (!rivals.includes(load)) return;
      if (this.#loads.get(key) === rivals) this.#store(new Entry(key, value, now() + ttl));
      for (const rival of [...rivals]) {
        this.#end(key, rival);
        rival.callers.grantAll(value);
        if (rival !== load) {
          rival.token.abort(new DOMException("Another load was first", "AbortError"));
        }
      }
    }, (error) => {
      end(true);
      const stale = this.#loads.get(key) === rivals ? this.#entries.get(key) : undefined;
      if (!this.#end(key, load)) return;
      if (!stale || now() >= stale.expires + this.#staleFor) return callers.refuseAll(error);
      this.#counts.stale += callers.size;
      callers.grantAll(this.#use(stale));
    });
    return result;
  }

  /** Returns whether the load was still under way. */
  #end(key: string, load: Load): boolean {
    const { rivals } = load;
    if (!rivals.includes(load)) return false;
    rivals.splice(rivals.indexOf(load), 1);
    if (rivals.length === 0 && this.#loads.get(key) === rivals) this.#loads.delete(key);
    return true;
  }

  #use(entry: Entry): unknown {
    entry.unlink();
    this.#byLastUse.push(entry);
    return entry.value;
  }

  #store(entry: Entry): void {
    this.#evict(entry.key);
    if (entry.expires + this.#staleFor <= now()) return;
    this.#entries.set(entry.key, entry);
    this.#byLastUse.push(entry);
    if (this.#entries.size > this.#maxSize) this.#evict(this.#byLastUse.first!.key);
  }

  #evict(key: string): boolean {
    this.#entries.get(key)?.unlink();
    return this.#entries.delete(key);
  }
}
