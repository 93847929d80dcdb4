// Below a service's capacity, more calls at once leave their latency as it is. Above it, latency
// grows in proportion. So the limit is steered to where latency is a little over its baseline:
//
//   excess = log(recent latency / baseline)
//   target = MIN_TARGET + TARGET_PER_DEMAND × log(demand), at most MAX_TARGET
//
//   When                                 the limit                                      Reason
//   excess is well under target          rises while it is in use, doubling a latency   headroom
//   it isn't, and calls fill the limit   moves to inFlight × e^(target − excess)        latency
//   it is far over, and they fill it     is cut in steps until latency stops falling    probe
//   calls in a row are refused or hang   is capped at what the service did take         refusals, timeouts
//
// A probe measures the baseline anew. One also runs now and then while calls fill the limit, so that the
// baseline can't drift. Latency is the mean over calls that need the service: quick answers are left out.

import { Baseline, SampleWindow } from "./_baseline.ts";
import { CallTimes, LatencyStats } from "./_latency.ts";
import { Probe, ProbeSchedule } from "./_probe.ts";
import { RefusalCeiling } from "./_refusal_ceiling.ts";
import * as tuning from "./_tuning.ts";
import type { Bounds } from "./options.ts";

/** What the end of a call says of the service. */
export type SampleKind = "success" | "timeout" | "refused" | "cancelled" | "nothing";

/** A call under way. */
export interface Sample {
  /** Counts the calls in the order that they began. */
  readonly number: number;
  readonly start: number;
  /** How many were in flight when it began, itself included. */
  readonly inFlight: number;
  readonly window: SampleWindow | undefined;
}

/** How things stand when a call has ended. */
interface Signals {
  readonly excess: number;
  /** The standard error of `excess`. */
  readonly noise: number;
  readonly target: number;
  /** The mean over the calls that `excess` is of. */
  readonly inFlight: number;
  readonly isSaturated: boolean;
  readonly hasProbed: boolean;
}

type Decision =
  | { readonly reason: "headroom"; readonly speed: number }
  | { readonly reason: "latency"; readonly limit: number }
  | { readonly reason: "probe" };

function decide(signals: Signals): Decision | undefined {
  const { excess, noise, target } = signals;
  const headroom = 1 - (excess + noise) / (tuning.INCREASE_BELOW * target);
  if (headroom > 0) return { reason: "headroom", speed: Math.min(1, 2 * headroom) };
  // A queue would soon bring calls up to the limit. Until then latency is the service's own affair.
  if (!signals.isSaturated) return undefined;
  // The first baseline is from a few calls, which may have been the quickest or have queued already.
  const trigger = signals.hasProbed
    ? tuning.PROBE_TRIGGER + tuning.TRIGGER_SIGMAS * noise
    : tuning.FIRST_SIGMAS * noise;
  if (excess - target > trigger) return { reason: "probe" };
  // From the calls' own concurrency, and not the limit's by now, so that late news isn't acted on twice.
  return { reason: "latency", limit: signals.inFlight * Math.exp(target - excess) };
}

/** Decides an AdaptiveLimiter's limit. It has no timer, and reads no clock. */
export class LimitController {
  limit: number;
  /** Why the limit is what it is. */
  reason = "options";
  /** Calls that have asked for a slot since one last got it. The limiter counts them here. */
  arrivals = 0;
  #bounds!: Bounds;
  readonly #usual = new CallTimes();
  /** Stands still during a probe. */
  readonly #recent = new LatencyStats();
  readonly #baseline = new Baseline();
  readonly #ceiling = new RefusalCeiling();
  readonly #schedule: ProbeSchedule;
  #window = new SampleWindow();
  #probe: Probe | undefined = undefined;
  #probedAt = -Infinity;
  /** The limit, but for a probe and the ceiling. */
  #estimate: number;
  /** Calls that ask for each that is let in. */
  #demand = 1;
  /** The share of calls that take the last slot. */
  #saturation = 0;
  #saturatedAt = -Infinity;
  #begun = 0;
  #firstCallAt: number | undefined = undefined;
  /** The number of the last call to begin that has succeeded, quick answers aside. */
  #lastServed = 0;

  /** `epoch`, added to a time, gives the wall clock's. */
  constructor(bounds: Bounds, epoch: number) {
    this.#schedule = new ProbeSchedule(epoch);
    this.limit = this.#estimate = bounds.initialLimit;
    this.setBounds(bounds);
  }

  /** The usual latency, loaded or not. */
  get latency(): number {
    return this.#usual.latency - 1;
  }

  get variance(): number {
    return this.#usual.variance;
  }

  get baseline(): number {
    return this.#baseline.isKnown ? this.#baseline.latency - 1 : 0;
  }

  /** Whether calls are too quick to show a queue, and nothing else is going on. */
  get isAtRest(): boolean {
    return this.latency < tuning.UNTIMED_BELOW_MS && this.#probe === undefined &&
      this.#ceiling.value === Infinity;
  }

  setBounds(bounds: Bounds): void {
    this.#bounds = bounds;
    this.#baseline.max = 1 + bounds.maxLatency;
    this.#applyBounds();
    this.reason = "options";
  }

  /** A call begins, which makes `inFlight`. */
  begin(time: number, inFlight: number): Sample {
    this.#firstCallAt ??= time;
    const isLast = inFlight >= this.limit;
    if (this.#probe === undefined) {
      const memory = tuning.DEMAND_MEMORY + this.limit;
      this.#demand += (this.arrivals - this.#demand) / memory;
      // Uneven calls come in clumps, which fill a healthy service's limit for longer.
      const longer = memory * (1 + this.#usual.variance) / 2;
      this.#saturation += (Number(isLast) - this.#saturation) / longer;
    }
    this.arrivals = 0;
    if (isLast && this.#saturation >= tuning.SATURATED_SHARE) this.#saturatedAt = time;
    if (time >= this.#schedule.dueAt) this.#probeOnSchedule(time);
    const window = this.#window.isOpen && inFlight <= this.limit ? this.#window : undefined;
    window?.join(time, inFlight);
    // The first window takes as few calls as will do, since the limit can't be steered without it.
    const endsAt = this.#baseline.isKnown ? this.#probe?.stepEndsAt : time;
    window?.closeIfFull(time, inFlight, this.#usual, endsAt);
    if (this.#probe !== undefined) this.#applyBounds();
    return { number: ++this.#begun, start: time, inFlight, window };
  }

  /** A call has ended or begun to deliver, after `ms`, and `others` are in flight. */
  end(sample: Sample, kind: SampleKind, ms: number, others: number, time: number): void {
    sample.window?.leave(sample.start, sample.inFlight);
    if (kind === "cancelled") kind = this.#isOverdue(ms) ? "timeout" : "nothing";
    // If later calls have been served, one that timed out was slow by itself: the service isn't stuck.
    if (kind === "refused" || (kind === "timeout" && sample.number > this.#lastServed)) {
      this.overloaded(sample, kind, others);
    }
    if (kind === "success" || kind === "timeout") {
      this.#measure(sample, ms, kind === "success", others + 1, time);
    }
    if (this.#window.finish(time, this.#usual)) this.#readWindow(time);
    this.#applyBounds();
  }

  /** A call has failed with overload, perhaps after it had begun to deliver. */
  overloaded({ number }: Sample, kind: "refused" | "timeout", others: number): void {
    this.#ceiling.failed(kind === "refused" ? "refusals" : "timeouts", number, this.#begun, others);
    this.#applyBounds();
  }

  /** Whether a call that its caller gave up on had taken long enough to be evidence of a queue. */
  #isOverdue(ms: number): boolean {
    const { latency } = this.#baseline.isKnown ? this.#baseline : this.#usual;
    return this.#usual.isKnown && Math.log((1 + ms) / latency) > this.#target / 2;
  }

  /** The more a limiter sheds, the more it allows, so that clients with small shares gain on the others. */
  get #target(): number {
    const forDemand = tuning.TARGET_PER_DEMAND * Math.log(Math.max(1, this.#demand));
    return Math.min(tuning.MAX_TARGET, tuning.MIN_TARGET + forDemand);
  }

  #measure(sample: Sample, took: number, isSuccess: boolean, inFlight: number, time: number): void {
    const usual = this.#usual;
    const recent = this.#recent;
    const baseline = this.#baseline;
    const ms = usual.clip(took, isSuccess);
    const weight = isSuccess ? usual.weightOf(ms) : 1;
    if (isSuccess) usual.record(ms, weight);
    if (isSuccess && weight === 1) this.#served(sample, inFlight);
    sample.window?.stats.add(ms, weight, isSuccess, sample.inFlight);
    // The first calls to end may all have been quick answers, which only the slow ones could show.
    const isEarly = time - this.#firstCallAt! < tuning.EARLY_LATENCIES * usual.latency;
    if (isEarly && weight < 1 && baseline.isKnown && usual.weightOf(baseline.latency) < 1) {
      baseline.forget();
      this.#dropProbe();
    }
    if (this.#probe !== undefined || sample.start < this.#probedAt || this.#ceiling.isDown) return;

    // The calls that end in half a baseline, or as many as their variance needs.
    const memory = Math.max(
      this.limit * Math.min(1, baseline.latency / (1 + ms)) / 2,
      tuning.RECENT_CALLS + tuning.RECENT_CALLS_PER_VARIANCE * usual.variance,
    );
    recent.add(ms, weight, isSuccess, sample.inFlight, memory);
    const isSaturated = this.#isSaturated(time);
    if (!isSaturated && this.#isUnused(inFlight)) return;

    const pace = isSuccess ? usual.paceOf(ms) : 0;
    if (!baseline.isKnown) {
      const isSmall = this.#estimate < tuning.BLIND_FACTOR * this.#bounds.initialLimit;
      return this.#increase(isSmall ? pace : 0, inFlight);
    }

    const decision = decide({
      excess: baseline.excessOf(recent),
      noise: Math.sqrt(usual.variance / (2 * recent.calls)),
      target: this.#target,
      inFlight: recent.inFlight,
      isSaturated,
      hasProbed: this.#probedAt > -Infinity,
    });
    if (decision?.reason === "headroom") this.#increase(pace * decision.speed, inFlight);
    else if (decision?.reason === "probe") this.#startProbe(time, 0);
    else if (decision !== undefined) {
      this.#estimate *= (decision.limit / this.#estimate) ** (weight / (tuning.DAMPING * memory));
    }
  }

  #served({ number }: Sample, inFlight: number): void {
    this.#lastServed = Math.max(this.#lastServed, number);
    if (this.#ceiling.isDown) {
      // The service is back. If it hung, the limit may have been what felled it.
      if (this.#ceiling.reason === "timeouts") this.#estimate /= 2;
      this.#recent.assume(this.#baseline.latency || this.#usual.latency, this.#estimate);
      this.#dropProbe();
    }
    this.#ceiling.succeeded(inFlight, this.#estimate);
  }

  #isSaturated(time: number): boolean {
    return time - this.#saturatedAt < tuning.SATURATED_SPANS * this.#usual.span;
  }

  #isUnused(inFlight: number): boolean {
    return this.#estimate > tuning.UNUSED_FACTOR * inFlight + tuning.UNUSED_MARGIN;
  }

  /** At full `speed` a limit that is in use doubles in one latency, or more if demand is far above. */
  #increase(speed: number, inFlight: number): void {
    if (this.#isUnused(inFlight)) return;
    const step = Math.max(1, Math.min(tuning.MAX_STEP, Math.sqrt(this.#demand / 2)));
    this.#estimate += speed * Math.min(step, tuning.MAX_STEP_SHARE * this.#estimate);
  }

  #readWindow(time: number): void {
    const { stats } = this.#window;
    const probe = this.#probe;
    this.#window = new SampleWindow();
    // Calls that mostly time out are alike, but they are no baseline.
    if (stats.successes < Math.max(tuning.WINDOW_CALLS, stats.calls) / 2) {
      return probe && this.#endProbe(probe.limit, time);
    }
    if (probe !== undefined) this.#evaluateProbe(probe, stats, time);
    else {
      const mayBlend = this.#probedAt === -Infinity || !this.#isSaturated(time);
      this.#baseline.observe(stats, this.#usual.variance, mayBlend);
    }
    if (this.#probe === undefined) this.#schedule.plan(time, this.#usual.span);
  }

  #probeOnSchedule(time: number): void {
    const stepTime = this.#schedule.take(time);
    if (this.#probe !== undefined || this.#ceiling.value < this.#estimate) return;
    if (stepTime === undefined || !this.#baseline.isKnown || !this.#isSaturated(time)) return;
    this.#startProbe(time, stepTime);
    this.#applyBounds();
  }

  #startProbe(time: number, stepTime: number): void {
    const probe = this.#probe = new Probe(this.#recent, this.limit, stepTime);
    probe.cut(probe.from, this.#baseline.excessOf(probe.from), time);
    this.#window = new SampleWindow();
  }

  #evaluateProbe(probe: Probe, found: LatencyStats, time: number): void {
    const baseline = this.#baseline;
    const { variance } = this.#usual;
    const excess = baseline.excessOf(found);
    const differs = baseline.differsFrom(found, variance);
    const isUnsure = probe.isUnsure(found, excess, differs, Math.sqrt(variance / found.calls));
    if (isUnsure && probe.limit > this.#bounds.minLimit) return probe.cut(found, excess, time);
    if (differs) baseline.replace(found);
    else baseline.blend(found, tuning.BASELINE_MEMORY);

    // It goes on from where the latency before the probe would have been on target.
    const { from } = probe;
    const wanted = baseline.latency * Math.exp(this.#target);
    const throughput = Math.max(from.inFlight / from.latency, found.inFlight / baseline.latency);
    this.#endProbe(from.latency > wanted ? throughput * wanted : Infinity, time);
    this.#recent.assume(Math.min(from.latency, wanted), Math.min(from.inFlight, this.#estimate));
  }

  #dropProbe(): void {
    this.#probe = undefined;
    this.#window = new SampleWindow();
  }

  #endProbe(limit: number, time: number): void {
    this.#estimate = Math.min(this.#estimate, limit);
    this.#probe = undefined;
    this.#probedAt = time;
  }

  #applyBounds(): void {
    const { minLimit, maxLimit } = this.#bounds;
    this.#estimate = Math.max(minLimit, Math.min(maxLimit, this.#estimate));
    const ceiling = Math.floor(this.#ceiling.value);
    // A step's calls have met their queue, if any, soon after they began. The slow ones take long to end.
    const probed = (this.#probe?.limit ?? Infinity) *
      (this.#window.isOpen ? 1 : tuning.PROBE_RELIEF);
    const limit = Math.min(Math.round(this.#estimate), ceiling, probed);
    if (limit > this.limit) this.reason = "headroom";
    else if (limit === ceiling) this.reason = this.#ceiling.reason;
    else this.reason = limit === probed ? "probe" : "latency";
    this.limit = Math.max(minLimit, limit);
  }
}
