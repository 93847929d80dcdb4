// `setTimeout` is the dearest part of a run (over a microsecond on Deno), and nearly every deadline
// is cancelled. So deadlines of one length that begin in the same millisecond share one timer.

import { now, timersAreFake } from "./_clock.ts";
import { Item, List } from "./_list.ts";
import { Timer } from "./_timer.ts";

/** One deadline. Unlink it to cancel it. */
export class Alarm extends Item {
  readonly due: number;
  readonly target: { expire(): void };

  constructor(due: number, target: { expire(): void }) {
    super();
    this.due = due;
    this.target = target;
  }
}

/** The alarms behind one timer, which lives only as long as one of them does. */
class Batch extends List<Alarm> {
  readonly ms: number;
  /** Alarms that begin before this may join. */
  readonly closes: number;
  readonly #timer: Timer;

  constructor(ms: number, start: number) {
    super();
    // Fake timers are exact and cheap, so they aren't shared. A real one runs a millisecond
    // longer, so that it isn't early for the last to join.
    const slack = timersAreFake() ? 0 : 1;
    this.ms = ms;
    this.closes = start + slack;
    this.#timer = new Timer(ms + slack, () => {
      while (this.size > 0) this.shift()!.target.expire();
    });
  }

  override remove(alarm: Alarm): void {
    super.remove(alarm);
    if (this.size === 0) this.#timer.cancel();
  }
}

/** Sets the alarms of one policy. */
export class Alarms {
  #batch: Batch | undefined;

  /** Calls `target.expire()` after `ms`. With 0 or `Infinity` there is no alarm. */
  set(ms: number, target: { expire(): void }): Alarm | undefined {
    if (ms === 0 || ms === Infinity) return undefined;
    const start = now();
    let batch = this.#batch;
    if (
      batch === undefined || batch.size === 0 || batch.ms !== ms || start >= batch.closes ||
      timersAreFake()
    ) {
      batch = this.#batch = new Batch(ms, start);
    }
    const alarm = new Alarm(start + ms, target);
    batch.push(alarm);
    return alarm;
  }
}
