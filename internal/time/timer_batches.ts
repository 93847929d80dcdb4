// `setTimeout` is the costliest part of a run (over a microsecond on Deno), and nearly every deadline
// is cancelled. So deadlines of one length that begin in the same millisecond share one timer.

import { now, timersAreFake } from "./clock.ts";
import { type Link, List } from "../list.ts";
import { onWorkerd } from "../platform/runtime.ts";
import { Timer } from "./timer.ts";

/** Something with a deadline. It cancels that by leaving its list. */
export interface Alarm extends Link {
  expire(): void;
}

/** The alarms behind one timer, which lives only as long as one of them does. */
class Batch extends List<Alarm> {
  #timer: Timer | undefined = undefined;
  ms = 0;
  /** Alarms that begin before this may join. */
  closes = 0;

  readonly #fire = () => {
    // Closed, so that an alarm that one of these sets doesn't join and fire at once.
    this.closes = -Infinity;
    for (const alarm of this.toArray()) {
      if (alarm.list !== this) continue;
      this.remove(alarm);
      alarm.expire();
    }
  };

  open(ms: number, start: number): void {
    // Fake timers are exact and cheap, so they aren't shared, nor are workerd's, which die with
    // their request. A shared one runs a millisecond longer, so that it isn't early for the last to join.
    const slack = onWorkerd || timersAreFake() ? 0 : 1;
    this.ms = ms;
    this.closes = start + slack;
    this.#timer = new Timer(ms + slack, this.#fire);
  }

  override remove(alarm: Alarm): void {
    super.remove(alarm);
    if (this.size === 0) this.#timer!.cancel();
  }
}

/** Sets the alarms of one policy. */
export class Alarms {
  #batch = new Batch();

  /** Calls `alarm.expire()` when `ms` have passed from `start`, which is now. */
  set(alarm: Alarm, ms: number, start: number = now()): void {
    let batch = this.#batch;
    if (batch.size > 0 && (batch.ms !== ms || start >= batch.closes || timersAreFake())) {
      batch = this.#batch = new Batch();
    }
    if (batch.size === 0) batch.open(ms, start);
    batch.push(alarm);
  }
}
