import { List } from "../../internal/list.ts";
import type { Allowance } from "./_allowance.ts";
import { MAX_KEYS, type RateLimiterOptions } from "./options.ts";

/** How many old keys a new one looks through for room, so that a flood costs O(1) a key. */
const EVICTION_TRIES = 16;

/** The allowances that a limiter remembers, up to `maxKeys`. One with waiters is never forgotten. */
export class Allowances {
  readonly byKey = new Map<string | undefined, Allowance>();
  readonly waitedOn = new List<Allowance>();
  maxKeys = MAX_KEYS;
  evicts = false;
  /** The others, the next to be forgotten first. */
  readonly #quiet = new List<Allowance>();

  /** Past a lower `maxKeys` no key is forgotten at once: each new one takes an old one's place. */
  configure({ maxKeys = MAX_KEYS, whenFull }: RateLimiterOptions): void {
    this.maxKeys = maxKeys;
    this.evicts = whenFull === "evict";
  }

  /** Forgets all but those with waiters. */
  clear(): void {
    while (this.#quiet.size > 0) this.byKey.delete(this.#quiet.shift()!.key);
  }

  add(allowance: Allowance): void {
    this.byKey.set(allowance.key, allowance);
    this.file(allowance);
  }

  /** Puts it at the end of the list that it now belongs in. */
  file(allowance: Allowance): void {
    allowance.unlink();
    (allowance.hasWaiters ? this.waitedOn : this.#quiet).push(allowance);
  }

  touch(allowance: Allowance): void {
    if (this.evicts) this.file(allowance);
  }

  /** Says whether there is room for another key, once it has forgotten one if need be. */
  makeRoom(time: number): boolean {
    if (this.byKey.size < this.maxKeys) return true;
    const spare = this.#rested(time) ?? (this.evicts ? this.#quiet.first : undefined);
    spare?.unlink();
    return spare !== undefined && this.byKey.delete(spare.key);
  }

  /** When a new key that found no room might try again, in ms. */
  roomIn(time: number): number {
    return Math.max(1, (this.#quiet.first ?? this.waitedOn.first!).restsIn(time));
  }

  /** A key with nothing spent: forgetting any other resets its limit. */
  #rested(time: number): Allowance | undefined {
    let allowance = this.#quiet.first;
    for (let tries = 0; allowance !== undefined && tries < EVICTION_TRIES; tries++) {
      if (allowance.restsIn(time) === 0) return allowance;
      const next = allowance.next as Allowance | undefined;
      // The next search goes on from here, unless the order is that of use.
      if (!this.evicts) this.file(allowance);
      allowance = next;
    }
    return undefined;
  }
}
