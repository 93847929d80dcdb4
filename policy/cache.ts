import { callTask } from "../internal/attempt.ts";
import * as is from "../internal/check.ts";
import { now } from "../internal/clock.ts";
import { around, Layer } from "../internal/layer.ts";
import { Item, List } from "../internal/list.ts";
import { openScope, RUN_RULES } from "../internal/run_options.ts";
import type { Scope, Step } from "../internal/scope.ts";
import { Token } from "../internal/token.ts";
import { WaitQueue } from "../internal/wait_queue.ts";
import type { RunOptions, Task } from "../internal/types.ts";

/** Options for {@linkcode Cache}. */
export interface CacheOptions {
  /** How long a value stays fresh after its load ends, in ms. With 0, loads are only shared. */
  readonly ttl: number;
  /** How many values to keep. Default 10,000. */
  readonly maxSize?: number | undefined;
  /** How long past `ttl` a value may stand in for a failed load, in ms; `true` is for ever. Default 0. */
  readonly staleIfError?: number | boolean | undefined;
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
  /** The callers of each load under way. Apart from the entries, so that eviction can't touch it. */
  readonly #loads = new Map<string, WaitQueue<unknown>>();

  /** Makes an empty cache. */
  constructor(options: CacheOptions) {
    super();
    is.checkOptions("create Cache", options, RULES);
    this.#ttl = options.ttl;
    this.#maxSize = options.maxSize ?? 10_000;
    this.#staleFor = options.staleIfError === true ? Infinity : options.staleIfError || 0;
  }

  /** The fresh value for `key`, or else the result of the load under way, or else of `task`. */
  async get(key: string, task: Task<V>, options?: CacheGetOptions): Promise<V> {
    is.check("get from Cache", "key", key, is.string);
    const scope = openScope(task, options, GET_RULES);
    scope.settings = { ...scope.settings, key };
    const ttl = options?.ttl ?? this.#ttl;
    return await scope.proceed(() => this.#get(key, ttl, scope, callTask)) as V;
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

  /** @internal */
  [around](next: Step): Step {
    return (scope) => {
      const { key } = scope.settings;
      return key === undefined ? next(scope) : this.#get(key, this.#ttl, scope, next);
    };
  }

  #get(key: string, ttl: number, scope: Scope, next: Step): Promise<unknown> {
    const entry = this.#entries.get(key);
    if (entry !== undefined && now() < entry.expires) return Promise.resolve(this.#use(entry));
    return this.#loads.get(key)?.wait(scope.source) ?? this.#load(key, ttl, scope, next);
  }

  #load(key: string, ttl: number, scope: Scope, next: Step): Promise<unknown> {
    // The load belongs to all its callers, so it has neither the first one's signal nor its deadline.
    const token = new Token();
    const shared = scope.fork(token);
    shared.deadline = undefined;
    shared.cooperative = false;
    shared.lastResort = undefined;
    let ended = false;
    /** Whether this was still the key's load. */
    const end = () => {
      ended = true;
      return this.#loads.get(key) === callers && this.#loads.delete(key);
    };
    const callers: WaitQueue<unknown> = new WaitQueue((reason) => {
      if (ended) return;
      end();
      token.abort(reason);
    });
    this.#loads.set(key, callers);
    const result = callers.wait(scope.source);

    next(shared).then((value) => {
      if (end()) this.#store(new Entry(key, value, now() + ttl));
      callers.grantAll(value);
    }, (error) => {
      const stale = end() ? this.#entries.get(key) : undefined;
      if (stale && now() < stale.expires + this.#staleFor) callers.grantAll(this.#use(stale));
      else callers.refuseAll(error);
    });
    return result;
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
