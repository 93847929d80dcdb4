import * as tuning from "./_tuning.ts";

/**
 * The concurrency at which a service refuses calls or stops answering, which its latency may never
 * show. It drops to what the service did take, creeps up, and rises ever faster while all goes well.
 */
export class RefusalCeiling {
  value = Infinity;
  reason: "refusals" | "timeouts" = "refusals";
  #failuresInRow = 0;
  #lastFailed = 0;
  #successes = 0;
  /** The share of calls that fail when fewer than usual are in flight, as if one instance refused all. */
  #chance = 0;
  #chanceCalls = 0;
  #usualInFlight = 0;

  /** Whether even a lone call fails, which says nothing of the service's size. */
  get isDown(): boolean {
    return this.value === 1;
  }

  /** The call `number` has failed, while `others` were in flight. The last to begin was `latest`. */
  failed(reason: this["reason"], number: number, latest: number, others: number): void {
    // A refusal overtakes successes, so the calls that began between two of them were accepted.
    const isApart = number - this.#lastFailed > 1 + latest - number;
    if (isApart && this.#failuresInRow > 0) this.#endRow(true);
    this.#lastFailed = number;
    // A full service refuses the next call too, more often than chance would have it.
    if (++this.#failuresInRow < 2) return;
    const chance = number < tuning.CHANCE_MEMORY
      ? tuning.FIRST_CHANCE
      : Math.min(this.#chance, tuning.MAX_CHANCE);
    if (others > 0 && chance ** this.#failuresInRow > tuning.UNLIKELY) return;
    // One timeout at a time would keep a breaker around it waiting for its own row of failures.
    const isEarly = reason === "timeouts" && this.#failuresInRow <= tuning.EARLY_TIMEOUTS;
    const floor = isEarly ? Math.min(this.value, tuning.EARLY_TIMEOUTS_FLOOR) : 1;
    this.value = Math.max(floor, Math.min(Math.floor(this.value) - 1, others));
    this.reason = reason;
    this.#successes = 0;
  }

  /** A call succeeded, as one of `inFlight`. The ceiling goes once it is well clear of `limit`. */
  succeeded(inFlight: number, limit: number): void {
    const usual = this.#usualInFlight;
    this.#endRow(inFlight <= usual);
    this.#usualInFlight += (inFlight - usual) / (tuning.CHANCE_MEMORY + usual);
    if (this.isDown) this.value = Infinity;
    if (this.value === Infinity) return;
    const confidence = ++this.#successes / (tuning.CEILING_PATIENCE + 2 * this.value);
    this.value += tuning.CEILING_CREEP + confidence ** 2;
    if (this.value > tuning.CEILING_CLEAR * limit) this.value = Infinity;
  }

  #endRow(isChance: boolean): void {
    if (isChance) {
      const calls = Math.min(++this.#chanceCalls, tuning.CHANCE_MEMORY);
      this.#chance += (Number(this.#failuresInRow > 0) - this.#chance) / calls;
    }
    this.#failuresInRow = 0;
  }
}
