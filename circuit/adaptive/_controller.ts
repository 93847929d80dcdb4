// Below a service's capacity, more calls at once leave their latency as it is. Above it, latency
// grows in proportion. So the limit is steered to where latency is a little over its baseline, and
// probes keep that baseline true. Latencies are "levels" here: logarithms, whose differences are
// ratios. A change to a constant wants `npm run bench:overload -- sweep` before and after.

import { Baseline } from "./_baseline.ts";
import { Ceiling } from "./_refusal_ceiling.ts";
import { Probe } from "./_probe.ts";
import { levelOf, RecentCalls } from "./_moving_averages.ts";
import { type Reading, Round } from "./_sample_window.ts";
import { UNTIMED_BELOW_MS } from "./_tuning.ts";
import type { Bounds } from "./options.ts";

/** What the end of a call says of the service. */
export type SampleKind = "success" | "timeout" | "refused" | "cancelled" | "nothing";

/** A call under way. */
export interface Sample {
  readonly start: number;
  /** How many were in flight when it began, itself included. */
  readonly inFlight: number;
  readonly round: Round | undefined;
}

/** While the limit binds, the baseline is checked every so many latencies, or up to twice that. */
const PROBE_EVERY = 36;
/** The share of that time for which the limit is cut. */
const PROBE_SHARE = 1 / 24;
/** The most that latency is steered to over its baseline: 3.3 times. */
const MAX_TARGET = 1.2;
/** The limit climbs while latency has used less than this share of what the target allows. */
const CLIMB_BELOW = 0.45;
/** How far over the target latency must be to start a probe out of turn. */
const ALARM = 0.5;
/** No call counts as more than this much slower than the others: five times. */
const OUTLIER = 1.6;
/** The weight of timeouts: one more call in ten is as bad as 1.5 times the latency. */
const LOSS_WEIGHT = 4;

/** Decides an AdaptiveLimiter's limit. It has no timer, and reads no clock. */
export class LimitController {
  limit: number;
  reason = "options";
  /** Calls that have asked for a slot since one last got it. The limiter counts them here. */
  arrivals = 0;
  #bounds: Bounds;
  /** Added to a time, it gives the wall clock's. */
  readonly #epoch: number;
  readonly #recent = new RecentCalls();
  readonly #baseline: Baseline;
  readonly #ceiling = new Ceiling();
  /** The limit, but for a probe and the ceiling. */
  #estimate: number;
  /** Calls that ask for each that is let in. */
  #demand = 1;
  #limitedAt = -Infinity;
  /** The estimate when it last covered the demand, unless overload has since been confirmed. */
  #sufficient = 0;
  #round = new Round();
  #probe: Probe | undefined = undefined;
  #probedAt = -Infinity;
  #nextProbe = Infinity;
  #period = 0;
  #firstPlan: number | undefined = undefined;

  constructor(bounds: Bounds, epoch: number) {
    this.#bounds = bounds;
    this.#epoch = epoch;
    this.#baseline = new Baseline(levelOf(bounds.maxLatency));
    this.limit = this.#estimate = bounds.initialLimit;
  }

  setBounds(bounds: Bounds): void {
    this.#bounds = bounds;
    this.#baseline.maxLevel = levelOf(bounds.maxLatency);
    this.#publish();
    this.reason = "options";
  }

  get baseline(): number {
    return Math.expm1(this.#baseline.level);
  }

  /** The mean latency of recent calls. */
  get latency(): number {
    return this.#recent.latency;
  }

  /** Whether calls are too quick to show a queue, and nothing else is going on. */
  get isAtRest(): boolean {
    return this.latency < UNTIMED_BELOW_MS && this.#probe === undefined &&
      this.#ceiling.value === Infinity;
  }

  /** A call begins, which makes `inFlight`. */
  begin(time: number, inFlight: number): Sample {
    if (this.#probe === undefined) {
      this.#demand += (this.arrivals - this.#demand) / (20 + this.limit);
    }
    this.arrivals = 0;
    if (inFlight >= this.limit) this.#limitedAt = time;
    if (time >= this.#nextProbe) this.#probeIfLimited(time);
    const round = this.#round.closed === undefined && inFlight <= this.limit
      ? this.#round
      : undefined;
    round?.join(time, inFlight);
    if (round !== undefined && this.#isFull(round, time)) round.closed = time;
    return { start: time, inFlight, round };
  }

  /** A call has ended or begun to deliver, after `ms`, and `others` are in flight. */
  end(call: Sample, kind: SampleKind, ms: number, others: number, time: number): void {
    if (kind === "cancelled") kind = this.#isSlow(ms) ? "timeout" : "nothing";
    call.round?.leave(call.start);
    if (kind === "refused") this.#ceiling.refused(others);
    else if (kind !== "nothing") this.#measure(call, ms, kind === "timeout", others + 1, time);
    const mayRead = this.#probe === undefined || time >= this.#probe.until;
    if (mayRead && this.#round.isOver(time, 10 * this.latency)) this.#endRound(time);
    this.#publish();
  }

  /** A call that had begun to deliver has failed with overload after all. */
  failedLate(kind: SampleKind, others: number): void {
    if (kind !== "refused" && kind !== "timeout") return;
    this.#ceiling.refused(others);
    this.#publish();
  }

  /** Whether a call that has taken this long so far is evidence of a queue. */
  #isSlow(ms: number): boolean {
    if (this.#baseline.isKnown) return levelOf(ms) > this.#baseline.level + this.#target() / 2;
    return ms > (this.#recent.count > 0 ? this.latency / 2 : 1);
  }

  #isLimited(time: number): boolean {
    return time - this.#limitedAt < 2 * this.latency;
  }

  get #maxLevel(): number {
    const { isKnown, level } = this.#baseline;
    return isKnown ? Math.max(level, this.#recent.level) + OUTLIER : Infinity;
  }

  /**
   * How far over the baseline latency should be. A small service, or one with uneven calls, needs a
   * longer queue to stay busy. And the more a limiter sheds, the more it allows, so that among
   * clients of one service those with the smaller share gain on the others.
   */
  #target(): number {
    const skew = Math.max(1, Math.min(5, this.#recent.skew));
    const queue = 0.25 * skew ** 2 + 0.4 / Math.sqrt(this.#estimate);
    const claim = 0.15 + 0.5 * Math.log(Math.max(1, this.#demand));
    return Math.min(MAX_TARGET, Math.max(Math.log(1 + queue), claim));
  }

  #measure(call: Sample, ms: number, isLost: boolean, inFlight: number, time: number): void {
    const level = Math.min(levelOf(ms), this.#maxLevel);
    call.round?.record(level, isLost);
    this.#recent.add(ms, isLost, this.limit);
    if (!isLost) this.#ceiling.succeeded(inFlight, this.#estimate);
    // The service is still working on the calls that timed out, so their slots aren't really free.
    else if (this.#recent.lost > 0.4) {
      this.#estimate = Math.max(1, Math.min(this.#estimate, inFlight) - 1);
    }
    if (this.#probe !== undefined || call.start < this.#probedAt) return;
    this.#recent.addLevel(ms, level, call.inFlight, this.limit);
    if (this.#baseline.isKnown) this.#steer(call, level, isLost, inFlight, time);
    else if (!isLost) this.#climb(1, inFlight);
  }

  #steer(call: Sample, level: number, isLost: boolean, inFlight: number, time: number): void {
    const recent = this.#recent;
    const target = this.#target();
    const losses = LOSS_WEIGHT * Math.max(0, recent.lost - this.#baseline.lost);
    const excess = recent.level + losses - this.#baseline.level;
    const error = recent.error(this.#baseline.spread);
    const isLimited = this.#isLimited(time);
    if (!isLimited) this.#sufficient = this.#estimate;
    else if (excess < target && this.#demand > 1.1) this.#sufficient = 0;

    const room = 1 - (excess + error) / (CLIMB_BELOW * target);
    if (room > 0) return isLost ? undefined : this.#climb(Math.min(1, 2 * room), inFlight);
    // A queue would soon bring calls up to the limit. Until then latency is the service's own affair.
    if (!isLimited) return;
    if (this.#needsProbe(excess - target, error, time)) {
      return this.#startProbe(Math.max(recent.inFlight, inFlight), time, 0);
    }
    // By Little's law this call would have met the target at that concurrency. Starting from the
    // call's own, and not from the limit's by now, keeps late news from being acted on twice.
    const ideal = call.inFlight * Math.exp(this.#baseline.level + target - level - losses);
    this.#estimate *= (ideal / this.#estimate) ** (1 / (2 * recent.window));
  }

  /** Whether to doubt the baseline now, with latency this far `over` the target. */
  #needsProbe(over: number, error: number, time: number): boolean {
    const { count, inFlight, skew } = this.#recent;
    if (over <= 0 || count < 4) return false;
    // The first baseline is from a few calls, which at a small service may have queued already.
    const isSmall = inFlight < 2 * this.#bounds.initialLimit;
    if (this.#probedAt === -Infinity && (isSmall || this.#baseline.isRough)) return true;
    // Uneven calls come in clumps, which move the average more than its error says.
    const chance = 2.5 * error + 1.2 * Math.log(Math.max(1, skew / 1.4));
    if (over > chance + ALARM) return true;
    if (time - this.#probedAt < PROBE_EVERY * this.latency) return false;
    // A limit that had been enough has been lowered, and that hasn't helped.
    return over > error && this.#estimate < 0.85 * this.#sufficient;
  }

  /** At full `speed` a limit that is in use doubles in one latency, or more if demand is far above. */
  #climb(speed: number, inFlight: number): void {
    if (this.#estimate > 1.5 * inFlight + 4) return;
    const step = Math.max(1, Math.min(4, 0.7 * Math.sqrt(this.#demand)));
    this.#estimate += speed * Math.min(step, this.#estimate / 8);
  }

  #isFull({ calls, began }: Round, time: number): boolean {
    if (!this.#baseline.isKnown) return calls >= Math.max(4, this.#bounds.initialLimit / 2);
    const probe = this.#probe;
    if (probe !== undefined && calls < 8 * this.#baseline.spread) return false;
    if (probe?.stepTime) return calls >= 3 && time >= probe.until - probe.stepTime / 3;
    const latencies = (time - began) / (this.latency + 1);
    const isPrecise = latencies >= 0.5 && calls >= 100 * this.#baseline.spread;
    return calls >= 4 && (isPrecise || latencies >= 2.5);
  }

  #endRound(time: number): void {
    const reading = this.#round.read(time, this.#maxLevel);
    this.#round = new Round();
    if (reading === undefined || reading.lost > 0.5) {
      // Calls that all time out are alike, but they are no baseline.
      if (reading !== undefined) this.#estimate = Math.min(this.#estimate, reading.inFlight / 2);
      if (this.#probe !== undefined) this.#endProbe(time);
      return;
    }
    if (!this.#baseline.isKnown) this.#baseline.replace(reading);
    else if (this.#probe === undefined) this.#refineBaseline(reading, time);
    else this.#judge(this.#probe, reading, time);
    if (this.#probe === undefined) this.#planProbe(time);
  }

  /** Any round may lower the baseline, but only a probe can really raise it. */
  #refineBaseline(reading: Reading, time: number): void {
    const baseline = this.#baseline;
    const excess = reading.level - baseline.level;
    const margin = baseline.margin(reading);
    // There are many rounds, so it takes more than the margin to rule out a lucky one.
    if (excess < -1.4 * margin - 0.2) baseline.replace(reading);
    else if (excess < -1.4 * margin) baseline.blend(reading, true);
    else if (excess < margin && (this.#probedAt === -Infinity || !this.#isLimited(time))) {
      baseline.blend(reading, false);
    }
  }

  /**
   * One client's cut hardly moves a shared service's latency. So probes fall on multiples of a power
   * of two on the wall clock, where clients that see the same latency meet without a word.
   */
  #planProbe(time: number): void {
    const period = this.#period = 2 ** Math.ceil(Math.log2(PROBE_EVERY * (this.latency + 1)));
    // Clients that start together queue from the first, so an early probe has the most to correct.
    const gap = time - (this.#firstPlan ??= time) < period ? period / 2 : period;
    this.#nextProbe = Math.min(this.#nextProbe, time + gap - (time + this.#epoch) % gap);
  }

  #probeIfLimited(time: number): void {
    // After a quiet spell the averages are stale, and the other clients' probes are over.
    const isLate = time - this.#nextProbe > this.#period / 8;
    this.#nextProbe = Infinity;
    if (this.#probe !== undefined || this.#ceiling.value < this.#estimate) return;
    if (isLate || time - this.#limitedAt > this.#period / 8) return;
    this.#startProbe(this.#recent.inFlight, time, this.#period * PROBE_SHARE);
    this.#publish();
  }

  #startProbe(inFlight: number, time: number, stepTime: number): void {
    const { level, skew } = this.#recent;
    // Among uneven calls the quick ones show a short queue as a large rise.
    const queue = (level - this.#baseline.level) / Math.max(1, skew / 1.2) ** 1.5;
    const from = { level, inFlight: this.#recent.inFlight };
    this.#probe = new Probe(from, Math.min(inFlight, this.limit), queue, time, stepTime);
    this.#round = new Round();
  }

  #judge(probe: Probe, reading: Reading, time: number): void {
    const baseline = this.#baseline;
    const excess = reading.level - baseline.level;
    const margin = baseline.margin(reading);
    const hasFallen = probe.hasFallen(reading);
    const agreesWithLast = probe.last !== undefined && !hasFallen &&
      2 * excess > Math.max(margin, probe.last.level - baseline.level);
    const hasMoved = Math.abs(excess) > margin + 0.1 || agreesWithLast;
    // A higher baseline needs two steps that agree, since latency may have been rising in the first.
    const isUnsure = hasFallen || (excess > 0 && probe.last === undefined);
    if (hasMoved && isUnsure && this.limit > this.#bounds.minLimit) {
      if (excess < 0) baseline.replace(reading);
      return probe.deepen(reading, excess, time);
    }
    if (hasMoved) baseline.replace(reading);
    else baseline.blend(reading, true);

    const { worst } = probe;
    const target = this.#target();
    const over = worst.level - baseline.level - target;
    if (over > 0) {
      const fit = Math.max(worst.inFlight * Math.exp(-over), reading.inFlight * Math.exp(target));
      this.#estimate = Math.min(this.#estimate, fit);
    }
    // The averages stood still during the probe, and go on from what it found.
    this.#recent.level = Math.min(worst.level, baseline.level + target);
    this.#recent.inFlight = Math.min(probe.from.inFlight, this.#estimate);
    this.#endProbe(time);
  }

  #endProbe(time: number): void {
    this.#probe = undefined;
    this.#probedAt = time;
    this.#sufficient = 0;
  }

  #publish(): void {
    const { minLimit, maxLimit } = this.#bounds;
    this.#estimate = Math.max(minLimit, Math.min(maxLimit, this.#estimate));
    const cut = Math.min(this.#ceiling.value, this.#probe?.limit ?? Infinity);
    const limit = Math.max(minLimit, Math.min(Math.round(this.#estimate), Math.floor(cut)));
    this.reason = limit > this.limit
      ? "headroom"
      : cut >= this.#estimate
      ? "latency"
      : this.#probe
      ? "probe"
      : "refusals";
    this.limit = limit;
  }
}
