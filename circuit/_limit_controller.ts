import { Ceiling } from "./_ceiling.ts";
import { levelOf, type Reading, Round } from "./_round.ts";

export interface Bounds {
  readonly initialLimit: number;
  readonly minLimit: number;
  readonly maxLimit: number;
  readonly maxLatency: number;
}

export type Lesson = "success" | "timeout" | "refused" | "abandoned" | "nothing";

export class LimitController {
  limit: number;
  /** The mean latency of recent calls. */
  latency = 1_000;
  readonly #bounds: Bounds;
  readonly #ceiling = new Ceiling();
  readonly #epoch: number;
  #estimate: number;
  #round = new Round();
  #samples = 0;
  #baseline: number | undefined = undefined;
  #doubt = 0;
  #spread = 1;
  #recent = 0;
  #timeouts = 0;
  #limited = false;
  #climbing = true;
  #probe: { limit: number; from: Reading; resume: number } | undefined = undefined;
  #last: Reading | undefined = undefined;
  #nextProbe = Infinity;
  #period = 0;
  #roundTime = 0;

  constructor(bounds: Bounds, epoch: number) {
    this.#bounds = bounds;
    this.#epoch = epoch;
    this.limit = this.#estimate = bounds.initialLimit;
  }

  /** A call begins, which makes `inFlight`. */
  begin(time: number, inFlight: number): Round | undefined {
    if (inFlight >= this.limit) this.#limited = true;
    if (time >= this.#nextProbe) this.#checkBaseline();
    const round = this.#round;
    if (round.closed !== undefined || inFlight > this.limit) return undefined;
    round.join(time, inFlight);
    if (this.#isFull(round, time)) round.closed = time;
    return round;
  }

  #isFull({ calls, began }: Round, time: number): boolean {
    if (this.#baseline === undefined) {
      return calls >= Math.max(4, this.#bounds.initialLimit / 2) &&
        (this.#samples > 0 || calls >= this.limit);
    }
    const latencies = (time - began) / (this.latency + 1);
    return calls >= 8 && (latencies >= 6 || (latencies >= 0.5 && calls >= 150 * this.#spread));
  }

  end(
    lesson: Lesson,
    ms: number,
    inFlight: number,
    time: number,
    start: number,
    round: Round | undefined,
  ): void {
    const level = levelOf(ms);
    if (lesson === "abandoned" && level <= (this.#baseline ?? levelOf(100))) lesson = "nothing";
    round?.leave(start);
    if (lesson === "refused") this.#ceiling.refused(inFlight);
    else if (lesson !== "nothing") {
      round?.record(level, lesson !== "success");
      const n = ++this.#samples;
      this.latency += (ms - this.latency) / Math.min(n, 30 + this.limit);
      this.#recent += (level - this.#recent) / Math.min(n, 4 + 16 * this.#spread);
      this.#timeouts += ((lesson === "timeout" ? 1 : 0) - this.#timeouts) / (4 + 2 * this.limit);
      if (lesson === "timeout") {
        this.#estimate =
          (this.#timeouts > 0.5 ? Math.min(this.#estimate, inFlight + 1) : this.#estimate) - 1;
      } else if (lesson === "success") this.#grow(inFlight + 1);
    }
    if (this.#round.isOver(time, 10 * this.latency)) this.#conclude(time);
    this.#publish();
  }

  #grow(inFlight: number): void {
    this.#ceiling.succeeded(this.#estimate);
    if (!this.#climbing || this.#probe !== undefined || 3 * inFlight < this.#estimate) return;
    const room = this.#baseline === undefined
      ? 0.5
      : 1 - (this.#recent - this.#baseline) / this.#target();
    this.#estimate += Math.max(0, Math.min(1, room)) * Math.max(0, 1 - 10 * this.#timeouts) *
      Math.min(3, this.#estimate / 8);
  }

  #target(): number {
    return Math.log(1 + 1.4 * this.#estimate ** -0.22);
  }

  #conclude(time: number): void {
    const reading = this.#round.read(time);
    const limited = this.#limited;
    this.#roundTime += (time - this.#round.began - this.#roundTime) * (this.#roundTime ? 0.2 : 1);
    this.#round = new Round();
    this.#limited = false;
    if (reading === undefined) return;
    if (reading.lost > 0.5) {
      this.#estimate = Math.min(this.#estimate, reading.inFlight / 2);
      this.#probe = this.#last = undefined;
      return;
    }
    if (this.#baseline === undefined) this.#adopt(reading);
    else if (this.#probe !== undefined) this.#judgeProbe(reading);
    else this.#steer(reading, limited);
    if (this.#probe !== undefined || !limited) this.#nextProbe = Infinity;
    else if (this.#nextProbe === Infinity) {
      this.#period = 2 ** Math.ceil(Math.log2(8 * this.#roundTime + 1));
      this.#nextProbe = time + this.#period - (time + this.#epoch) % this.#period;
      if (this.#nextProbe - time < this.#period / 4) this.#nextProbe += this.#period;
    }
  }

  #steer(reading: Reading, limited: boolean): void {
    this.#last = reading;
    const excess = reading.level - this.#baseline!;
    const target = this.#target();
    const margin = Math.sqrt(reading.noise + this.#doubt);
    if (excess > target + (limited ? 0.3 : 0) + (limited ? 1 : 2) * margin) {
      return this.#startProbe(reading);
    }
    this.#climbing = !limited || excess < target / 2 - Math.sqrt(reading.noise);
    if (excess < 0) this.#blend(reading);
    if (!limited) {
      if (excess > 0) this.#baseline! += Math.min(excess, target) * 0.05;
      return;
    }
    const gain = 0.6 * 0.04 / (0.04 + reading.noise);
    if (excess > target) this.#estimate = Math.min(this.#estimate, reading.inFlight * 1.5 + 1);
    else if (this.#estimate > 2 * this.limit || this.#timeouts > 0.05) return;
    this.#estimate *= Math.exp(gain * (target - Math.max(0, excess)));
  }

  #checkBaseline(): void {
    this.#nextProbe = Infinity;
    if (this.#last === undefined || this.#ceiling.value < this.#estimate) return;
    this.#startProbe(this.#last);
    this.#round = new Round();
    this.#publish();
  }

  #startProbe(from: Reading): void {
    const share = Math.max(0.35, Math.min(0.65, 0.8 * Math.exp(this.#baseline! - from.level)));
    const resume = this.#probe === undefined ? this.#estimate : from.inFlight;
    this.#probe = { limit: Math.round(from.inFlight * share), from, resume };
  }

  #judgeProbe(reading: Reading): void {
    const { from, resume } = this.#probe!;
    const cut = Math.log(from.inFlight / reading.inFlight);
    const fall = from.level - reading.level;
    const excess = reading.level - this.#baseline!;
    const moved = Math.abs(excess) > 0.1 + 2 * Math.sqrt(reading.noise + this.#doubt);
    const onSlope = fall > 0.4 * cut && fall > Math.sqrt(reading.noise + from.noise);
    if (moved && onSlope && this.limit > this.#bounds.minLimit) {
      if (excess < 0) this.#adopt(reading);
      return this.#startProbe(reading);
    }
    if (moved) this.#adopt(reading);
    else this.#blend(reading);
    const over = from.level - this.#baseline! - this.#target();
    this.#estimate = over > 0
      ? Math.min(
        resume,
        Math.max(from.inFlight * Math.exp(-over), reading.inFlight * Math.exp(this.#target())),
      )
      : resume;
    this.#climbing = !onSlope && moved;
    this.#probe = this.#last = undefined;
  }

  #adopt({ level, noise, spread }: Reading): void {
    this.#baseline = Math.min(level, levelOf(this.#bounds.maxLatency));
    this.#doubt = noise;
    this.#spread = spread;
  }

  #blend({ level, noise, spread }: Reading): void {
    const doubt = this.#doubt + 0.002;
    const weight = doubt / (doubt + Math.max(noise, 0.5 * this.#spread * noise / (spread + 1e-9)));
    this.#baseline = Math.min(
      this.#baseline! + weight * (level - this.#baseline!),
      levelOf(this.#bounds.maxLatency),
    );
    this.#doubt = doubt * (1 - weight);
    this.#spread += (spread - this.#spread) * 0.3;
  }

  #publish(): void {
    const { minLimit, maxLimit } = this.#bounds;
    this.#estimate = Math.max(minLimit, Math.min(maxLimit, this.#estimate));
    const limit = Math.min(
      Math.round(this.#estimate),
      this.#ceiling.value,
      this.#probe?.limit ?? Infinity,
    );
    this.limit = Math.max(minLimit, Math.floor(limit));
  }
}
