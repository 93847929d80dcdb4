// The standard preset's rule for opening a circuit: many calls in a row have failed, in the order
// in which they began. The order in which they end would mislead, since the failures of a burst all
// come before its successes, or all after them. In this order, n in a row by chance have the odds pⁿ.

import type { Caller } from "../../internal/engine/scope.ts";
import { Stopwatch } from "../../internal/call/stopwatch.ts";
import { type Link, List } from "../../internal/list.ts";
import { now } from "../../internal/time/clock.ts";
import type { Verdict } from "./verdict.ts";

/** Derived: while a fifth of 1,000 calls a second fail, chance gives this once in 3,000 years. */
const IN_A_ROW = 20;
/** Derived: enough where calls are so few that they span `SILENCE`; by chance once a month at worst. */
const IN_A_ROW_WHEN_FEW = 10;
/** In ms. Fitted: longer than a service's pauses, and "within seconds" at one call a second. */
const SILENCE = 3_000;
/** Bounds the memory when one call that never ends stands before all the failures. */
const MAX_FAILURES_BEHIND = 10_000;
/** Fitted: a call that is still under way after this share of another's timeout is hung too. */
const HUNG_SHARE = 1 / 3;

/** The calls since the last one that was answered, which are under way or have failed. */
export class OutageDetector extends List<OrderedCall> {
  #failures = 0;

  /** A stopwatch that enters its call here when the task is called. */
  watch(): Stopwatch {
    return new OrderedCall(this);
  }

  /**
   * Returns whether the service is down. If the call has timed out, `overdueAfter` is how long another
   * must have run to look hung.
   */
  add(stopwatch: Stopwatch | undefined, verdict: Verdict, overdueAfter = Infinity): boolean {
    const call = stopwatch as OrderedCall | undefined;
    // A call that began before one that was answered is old news.
    if (call?.list !== this) return false;
    if (verdict === "failure") return this.#failed(call, overdueAfter);
    if (verdict === "none") this.remove(call);
    else while (call.list === this) this.shift();
    return false;
  }

  #failed(call: OrderedCall, overdueAfter: number): boolean {
    call.hasFailed = true;
    const hungAfter = Math.max(overdueAfter, call.elapsed * HUNG_SHARE);
    const needed = now() - this.first!.startedAt! >= SILENCE ? IN_A_ROW_WHEN_FEW : IN_A_ROW;
    let inARow = 0;
    let each = this.first;
    while (each && inARow < needed && (each.hasFailed || each.elapsed >= hungAfter)) {
      inARow++;
      each = each.next as OrderedCall | undefined;
    }
    return ++this.#failures >= MAX_FAILURES_BEHIND || inARow >= needed;
  }

  override remove(call: OrderedCall): void {
    super.remove(call);
    if (call.hasFailed) this.#failures--;
  }
}

class OrderedCall extends Stopwatch implements Link {
  list: List<Link> | undefined = undefined;
  previous: Link | undefined = undefined;
  next: Link | undefined = undefined;
  hasFailed = false;
  readonly #detector: OutageDetector;

  constructor(detector: OutageDetector) {
    super();
    this.#detector = detector;
  }

  override start(attempt?: Caller): void {
    if (!this.isStarted) this.#detector.push(this);
    super.start(attempt);
  }
}
