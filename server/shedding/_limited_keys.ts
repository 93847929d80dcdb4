import { now } from "../../internal/time/clock.ts";
import { LIMITED_KEY_MS, MAX_LIMITED_KEYS } from "./_tuning.ts";

/**
 * The keys that were over their rate limit of late. Requests are shed before the policy sees them,
 * so a flood that the policy would refuse must not take the places of others there.
 */
export class RateLimitedKeys {
  readonly #until = new Map<string, number>();

  add(key: string): void {
    this.#until.delete(key);
    this.#until.set(key, now() + LIMITED_KEY_MS);
    if (this.#until.size > MAX_LIMITED_KEYS) this.#until.delete(this.#until.keys().next().value!);
  }

  has(key: string | undefined): boolean {
    const until = key === undefined ? undefined : this.#until.get(key);
    return until !== undefined && now() < until;
  }
}
