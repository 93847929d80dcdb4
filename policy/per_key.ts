import * as is from "../internal/check.ts";
import { chain } from "../internal/engine/chain.ts";
import { around, Layer } from "../internal/engine/layer.ts";
import type { Overrides } from "../internal/engine/overrides.ts";
import { always, type Step } from "../internal/engine/scope.ts";
import { QueueFullError } from "../internal/errors/classes.ts";
import { misuse } from "../internal/errors/tags.ts";
import { Item, List } from "../internal/list.ts";
import type { Policy } from "../internal/types.ts";
import { leased, reclaim } from "../internal/workerd_leases.ts";
import type { FallbackOf } from "./compose.ts";

/** Options for {@linkcode PerKey}. */
export interface PerKeyOptions {
  /**
   * How many keys may have a policy at once.
   * @default {10_000}
   */
  readonly maxKeys?: number | undefined;
}

const DEFAULT_MAX_KEYS = 10_000;

class Entry<P> extends Item {
  readonly key: string;
  readonly policy: P;
  /** The runs under way. With none, it is in the list of those that may be forgotten. */
  runs = 0;
  /** The policy's step, and the step of the chain that it was last built for. */
  step: Step | undefined = undefined;
  builtFor: Step | undefined = undefined;

  constructor(key: string, policy: P) {
    super();
    this.key = key;
    this.policy = policy;
  }
}

/**
 * Keeps a policy for each run's `key`, such as a breaker for each host or a limit for each tenant.
 * When it is full it forgets the least recently used key that has no run under way, and if there is
 * none it refuses the new key with a `QueueFullError`. It can be an Observer's `circuitBreaker` or
 * `semaphore`.
 *
 * ```ts
 * import { Semaphore } from "@sentinel-ts/sentinel/circuit";
 * import { PerKey } from "@sentinel-ts/sentinel/policy";
 *
 * const fiveEach = new PerKey(() => new Semaphore(5));
 * await fiveEach.run(() => "done", { key: "acme" });
 * console.log(fiveEach.get("acme").available); // 5
 * ```
 */
export class PerKey<P extends Policy<unknown> = Policy> extends Layer<FallbackOf<P>> {
  readonly #create: (key: string) => P;
  readonly #maxKeys: number;
  readonly #entries = new Map<string, Entry<P>>();
  /** The least recently used first. */
  readonly #idle = new List<Entry<P>>();
  #evictions = 0;
  #rejections = 0;

  /**
   * `create` makes a key's policy when that is first needed. Runs without a key have the key `""`.
   * @throws {TypeError | RangeError} For a bad option.
   */
  constructor(create: (key: string) => P, options: PerKeyOptions = {}) {
    super();
    is.check("create PerKey", "create", create, is.func);
    is.checkOptions("create PerKey", options, { maxKeys: is.limit(1) });
    this.#create = create;
    this.#maxKeys = options.maxKeys ?? DEFAULT_MAX_KEYS;
  }

  /**
   * The key's policy, made now if it has none.
   * @throws {QueueFullError} If there is no room for it.
   */
  get(key: string = ""): P {
    is.check("get policy from PerKey", "key", key, is.string);
    const entry = this.#entryFor(key);
    if (entry === undefined) throw this.#refusal();
    if (entry.runs === 0) this.#idle.push(entry);
    return entry.policy;
  }

  /** Forgets the key, and says whether it had a policy. Runs under way finish under the old one. */
  delete(key: string = ""): boolean {
    is.check("delete policy from PerKey", "key", key, is.string);
    this.#entries.get(key)?.unlink();
    return this.#entries.delete(key);
  }

  /** The keys that have a policy, those with a run under way, those forgotten, and the runs refused. */
  snapshot(): { keys: number; activeKeys: number; keyEvictions: number; rejections: number } {
    const keys = this.#entries.size;
    const activeKeys = keys - this.#idle.size;
    return { keys, activeKeys, keyEvictions: this.#evictions, rejections: this.#rejections };
  }

  /** @internal */
  override [around](next: Step, inner?: Overrides): Step {
    const step: Step = (scope) => {
      let entry: Entry<P> | undefined;
      try {
        entry = this.#entryFor(scope.settings.key ?? "");
      } catch (error) {
        return scope.fail(misuse(error));
      }
      if (entry === undefined) {
        this.#rejections++;
        return scope.fail(this.#refusal());
      }
      if (entry.builtFor !== step) entry.step = chain([entry.policy], next, inner);
      entry.builtFor = step;
      entry.runs++;
      return scope.defer(always(leased(() => this.#release(entry)))).proceed(entry.step!);
    };
    return step;
  }

  /** Takes the key's entry off the idle list, or makes one if there is room. */
  #entryFor(key: string): Entry<P> | undefined {
    let entry = this.#entries.get(key);
    entry?.unlink();
    if (entry !== undefined) return entry;
    if (!this.#hasRoom()) reclaim();
    if (!this.#hasRoom()) return undefined;
    const policy = this.#create.call(undefined, key);
    is.check("use PerKey", "create(key)", policy, is.policy);
    while (this.#entries.size >= this.#maxKeys && this.#idle.size > 0) {
      this.#entries.delete(this.#idle.shift()!.key);
      this.#evictions++;
    }
    this.#entries.set(key, entry = new Entry(key, policy));
    return entry;
  }

  #hasRoom(): boolean {
    return this.#entries.size - this.#idle.size < this.#maxKeys;
  }

  #release(entry: Entry<P>): void {
    if (--entry.runs === 0 && this.#entries.get(entry.key) === entry) this.#idle.push(entry);
  }

  #refusal(): QueueFullError {
    const message = `Refused: no room for another key (maxKeys ${this.#maxKeys})`;
    return new QueueFullError(message, { code: "TOO_MANY_KEYS" });
  }
}
