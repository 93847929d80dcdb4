import * as tuning from "./_tuning.ts";

/** What a good endpoint does at present. */
export interface Reference {
  latency: number;
  /** The latency past which a call is among the slowest hundredth or so. */
  tail: number;
  failureRate: number;
}

/** What a balancer knows of one endpoint. */
export class Endpoint<E> {
  value: E;
  isBackup = false;
  inFlight = 0;
  failuresInARow = 0;
  /** Moving averages. */
  latency = 0;
  failureRate = 0;
  samples = 0;
  /** Whether the last call that it was heard from was in the tail. */
  wasSlow = false;
  /** When the first call since then began. One that hangs shows here long before a timeout. */
  silentSince = Infinity;
  succeededAt = 0;
  /** When it may next have a trial call, should it be out of favour. */
  trialAt = 0;
  /** The end of a wait that it has asked for. */
  heldUntil = 0;

  constructor(value: E) {
    this.value = value;
  }

  get isEjected(): boolean {
    return this.failuresInARow >= tuning.EJECT_AFTER;
  }

  /** The time from a trial that fails to the next, which grows with each. */
  get rest(): number {
    return tuning.MAX_REST * this.failureRate;
  }

  hold(ms: number, time: number): void {
    this.heldUntil = Math.max(this.heldUntil, time + Math.min(ms, tuning.MAX_HOLD));
  }

  cost(reference: Reference, time: number): number {
    const suspicion = tuning.FAILURE_COST * this.failuresInARow ** 2;
    return (this.inFlight + 1) * this.weight(reference, time) + suspicion;
  }

  /** How many calls one of its own counts for: 1, unless it is clearly worse than the reference. */
  weight(reference: Reference, time: number): number {
    const silence = (time - this.silentSince) / reference.tail || 0;
    const slowness = Math.max(
      excess(this.latency, reference.latency, tuning.LATENCY_FLOOR),
      silence,
    );
    const failures = excess(this.failureRate, reference.failureRate, tuning.FAILURE_RATE_FLOOR);
    return (slowness * failures) ** 2;
  }

  addLatency(ms: number, smoothing: number): void {
    this.latency += (ms - this.latency) * Math.max(smoothing, 1 / ++this.samples);
  }

  addOutcome(hasFailed: boolean, smoothing: number): void {
    this.failureRate += (Number(hasFailed) - this.failureRate) * smoothing;
    this.failuresInARow = hasFailed ? this.failuresInARow + 1 : 0;
  }
}

/** It rises from 1 without a step, or noise would take busy endpoints out and overload the rest. */
function excess(value: number, reference: number, floor: number): number {
  return Math.max(1, (value + floor) / (reference + floor) / tuning.TOLERANCE);
}
