// Which endpoint gets a call, and what is learnt from how it ends.
//
//   cost = (calls in flight + 1) × (latency / reference)² × (failure rate / reference)²
//        + 1.25 × (failures in a row)²
//
// The cheapest wins, and a ratio counts only for what is past the tolerance. An endpoint that is
// out of favour gets few calls to learn from, so it also gets trial calls, one at a time: after a
// rest if the last one failed, and from a budget if the last one was slow, since those are what
// callers feel.

import { now } from "../../internal/time/clock.ts";
import { Endpoint, type Reference } from "./_endpoint.ts";
import * as tuning from "./_tuning.ts";

/** One call's endpoint, and how far the call has got. */
export class Choice<E> {
  readonly endpoint: Endpoint<E>;
  readonly isTrial: boolean;
  readonly wasEjected: boolean;
  /** Whether it is a trial that the budget paid for, which gets that back if it is quick. */
  isPaidFor = false;
  isAnswered = false;
  hasFailed = false;

  constructor(endpoint: Endpoint<E>, isTrial: boolean) {
    this.endpoint = endpoint;
    this.isTrial = isTrial;
    this.wasEjected = endpoint.isEjected;
  }

  get smoothing(): number {
    return this.isTrial ? tuning.TRIAL_SMOOTHING : tuning.SMOOTHING;
  }
}

export class Pool<E> {
  endpoints: readonly Endpoint<E>[] = [];
  ejections = 0;
  inFlight = 0;
  #byKey = new Map<unknown, Endpoint<E>>();
  readonly #reference: Reference = { latency: 0, tail: Infinity, failureRate: 0 };
  /** How far a call's latency is from its endpoint's mean, on average, as a share of that. */
  #deviation = 0;
  #calls = 0;
  #referenceDue = 0;
  /** The budget has another slow trial at this count of calls, or at this time. */
  #slowTrialDue = { calls: 0, time: 0 };

  /** Those that stay keep their state. */
  update(primaries: readonly E[], backups: readonly E[]): void {
    const byKey = new Map<unknown, Endpoint<E>>();
    [...primaries, ...backups].forEach((value, index) => {
      const key = value instanceof URL ? value.href : value;
      if (byKey.has(key)) return;
      const endpoint = this.#byKey.get(key) ?? new Endpoint(value);
      endpoint.value = value;
      endpoint.isBackup = index >= primaries.length;
      byKey.set(key, endpoint);
    });
    this.#byKey = byKey;
    this.endpoints = [...byKey.values()];
  }

  /** @param earlier The run's latest call at each endpoint, in order. */
  choose(earlier: readonly Choice<E>[]): Choice<E> | undefined {
    if (++this.#calls >= this.#referenceDue) this.#updateReference();
    const time = now();
    const best = this.#cheapest(earlier, time);
    if (best === undefined) return undefined;
    const trial = earlier.length === 0 ? this.#trial(best, time) : undefined;
    const choice = trial ?? new Choice(best, false);
    choice.endpoint.silentSince = Math.min(choice.endpoint.silentSince, time);
    choice.endpoint.inFlight++;
    this.inFlight++;
    return choice;
  }

  release({ endpoint }: Choice<E>): void {
    if (--endpoint.inFlight === 0) endpoint.silentSince = Infinity;
    this.inFlight--;
  }

  /** The call has delivered, or has begun to. */
  answered(choice: Choice<E>, ms: number): void {
    const { endpoint } = choice;
    if (choice.isAnswered) return;
    choice.isAnswered = true;
    if (endpoint.samples === 0) this.#referenceDue = 0;
    else if (!choice.isTrial) {
      const deviation = Math.abs(ms - endpoint.latency) / (endpoint.latency + tuning.LATENCY_FLOOR);
      const step = Math.min(deviation, tuning.MAX_DEVIATION) - this.#deviation;
      this.#deviation += step * tuning.DEVIATION_SMOOTHING;
    }
    endpoint.addLatency(ms, choice.smoothing);
    this.#heardFrom(choice, ms);
  }

  succeeded({ endpoint, wasEjected, smoothing }: Choice<E>): void {
    // A call from before the ejection, such as a long stream, says nothing about new ones.
    if (endpoint.isEjected && !wasEjected) return;
    endpoint.addOutcome(false, smoothing);
    endpoint.succeededAt = now();
    endpoint.trialAt = Math.min(endpoint.trialAt, endpoint.succeededAt);
  }

  failed(choice: Choice<E>, ms: number): void {
    const { endpoint, isTrial } = choice;
    const wasEjected = endpoint.isEjected;
    choice.hasFailed = true;
    endpoint.addOutcome(true, choice.smoothing);
    if (endpoint.isEjected && !wasEjected) this.ejections++;
    if (!choice.isAnswered) this.#heardFrom(choice, ms);
    // The rest counts from the call's start, so that a long timeout doesn't add to it.
    endpoint.trialAt = Math.max(now() - ms + endpoint.rest, isTrial ? now() : endpoint.trialAt);
  }

  /** The call says only that it would have taken longer than `ms`, as a hedge's loser does. */
  cancelled(choice: Choice<E>, ms: number): void {
    const { endpoint } = choice;
    if (choice.isAnswered) return;
    if (ms > this.#reference.tail) {
      endpoint.addLatency(Math.max(ms, endpoint.latency), choice.smoothing);
      this.#heardFrom(choice, ms);
    }
    if (choice.isTrial) endpoint.trialAt = now() + endpoint.rest;
  }

  isOutOfFavour(endpoint: Endpoint<E>, time: number): boolean {
    return endpoint.failuresInARow > 0 || endpoint.heldUntil > time ||
      endpoint.weight(this.#reference, time) > 1;
  }

  /** Whether a call that a caller's deadline cut short after `ms` was as good as hung. */
  isOverdue(ms: number): boolean {
    const { tail } = this.#reference;
    return ms >= tuning.MIN_OVERDUE && (tail === Infinity || ms > tuning.OVERDUE_TAILS * tail);
  }

  hasSoundEndpoint(): boolean {
    return this.endpoints.some((each) => each.failuresInARow === 0 && each.heldUntil <= now());
  }

  /** The cheapest of the first tier. Of equals any, but for a retry the last to have succeeded. */
  #cheapest(earlier: readonly Choice<E>[], time: number): Endpoint<E> | undefined {
    let best: Endpoint<E> | undefined;
    let [bestTier, bestCost, bestLot] = [Infinity, 0, 0];
    for (const endpoint of this.endpoints) {
      const isHeld = endpoint.heldUntil > time && !endpoint.isEjected;
      const tier = isHeld ? HELD_TIER : tierOf(endpoint, earlier);
      // Nothing that is known of ejected ones tells which is back.
      let cost = endpoint.isEjected ? endpoint.inFlight : endpoint.cost(this.#reference, time);
      if (isHeld && earlier.length > 0) cost = endpoint.heldUntil;
      const lot = Math.random() + (earlier.length > 0 ? endpoint.succeededAt : 0);
      if ((tier - bestTier || cost - bestCost || bestLot - lot) >= 0) continue;
      [best, bestTier, bestCost, bestLot] = [endpoint, tier, cost, lot];
    }
    return best;
  }

  /** A trial of the endpoint that has waited longest for one, if any is due. */
  #trial(best: Endpoint<E>, time: number): Choice<E> | undefined {
    const hasBudget = this.#calls >= this.#slowTrialDue.calls || time >= this.#slowTrialDue.time;
    const isSlow = (each: Endpoint<E>) =>
      each.wasSlow || time - each.silentSince > this.#reference.tail;
    let due: Endpoint<E> | undefined;
    for (const each of this.endpoints) {
      if (each.trialAt > (due?.trialAt ?? time) || (each.isBackup && !best.isBackup)) continue;
      if (each.heldUntil > time) continue;
      if (this.isOutOfFavour(each, time) && (hasBudget || !isSlow(each))) due = each;
    }
    if (due === undefined) return undefined;
    due.trialAt = time + tuning.MAX_REST;
    const choice = new Choice(due, true);
    choice.isPaidFor = isSlow(due);
    if (!choice.isPaidFor) return choice;
    const calls = this.#calls + tuning.CALLS_PER_SLOW_TRIAL;
    this.#slowTrialDue = { calls, time: time + tuning.MAX_SLOW_TRIAL_WAIT };
    return choice;
  }

  #heardFrom({ endpoint, isPaidFor }: Choice<E>, ms: number): void {
    endpoint.silentSince = Infinity;
    endpoint.wasSlow = ms > this.#reference.tail;
    if (isPaidFor && !endpoint.wasSlow) this.#slowTrialDue.calls = 0;
  }

  /** Once in as many calls as there are endpoints, which keeps the sorting cheap. */
  #updateReference(): void {
    const reference = this.#reference;
    const left = this.endpoints.filter((each) => !each.isEjected);
    const serving = left.every((each) => each.isBackup) ? left : left.filter((e) => !e.isBackup);
    reference.failureRate = quantile(serving.map((each) => each.failureRate)) ?? 0;
    this.#referenceDue = this.#calls + this.endpoints.length;
    const latency = quantile(serving.filter((e) => e.samples > 0).map((each) => each.latency));
    if (latency === undefined) return;
    reference.latency = latency;
    reference.tail = (latency + tuning.LATENCY_FLOOR) *
      (tuning.TOLERANCE + tuning.TAIL_DEVIATIONS * this.#deviation);
  }
}

function quantile(values: number[]): number | undefined {
  return values.sort((a, b) => a - b)[Math.floor((values.length - 1) * tuning.REFERENCE_QUANTILE)];
}

/** Whom a run turns to, in order. `inUse` is by another of its attempts, as a hedge finds it. */
const TIER = {
  primary: { unused: 0, inUse: 1, failedOnce: 4, ejected: 6, failing: 8 },
  backup: { unused: 2, inUse: 3, failedOnce: 4, ejected: 7, failing: 8 },
};
/** Of those that have asked for a wait, a run that comes back takes the one whose wait ends first. */
const HELD_TIER = 5;

function tierOf<E>(endpoint: Endpoint<E>, earlier: readonly Choice<E>[]): number {
  const tier = endpoint.isBackup ? TIER.backup : TIER.primary;
  const index = earlier.length === 0 ? -1 : earlier.findIndex((each) => each.endpoint === endpoint);
  if (index < 0) return endpoint.isEjected ? tier.ejected : tier.unused;
  // Within a tier, the one that the run has left alone for longest.
  const recency = index / earlier.length;
  if (!earlier[index].hasFailed && !endpoint.isEjected) return tier.inUse + recency;
  return (endpoint.failuresInARow <= 1 ? tier.failedOnce : tier.failing) + recency;
}
