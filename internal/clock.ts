// The one clock. It is `performance.now()`, except under fake timers that leave that alone:
// policies that hold no timer, such as an open circuit, must still see the fake time pass.

const realSetTimeout = globalThis.setTimeout;
const realDate = Date;
const realPerformance = performance;
const realNow = performance.now;

// The offset is a whole number, so that differences of fake times stay exact.
const clock = { offset: 0, latest: 0, followsDate: false };

export function timersAreFake(): boolean {
  return globalThis.setTimeout !== realSetTimeout;
}

/** Monotonic milliseconds since an arbitrary moment. */
export function now(): number {
  const followsDate = timersAreFake() && Date !== realDate &&
    performance === realPerformance && performance.now === realNow;
  const reading = followsDate ? Date.now() : performance.now();
  if (followsDate !== clock.followsDate || reading + clock.offset < clock.latest) {
    // A fake clock came or went: carry on from where the last one stopped.
    clock.followsDate = followsDate;
    clock.offset = Math.ceil(clock.latest - reading);
  }
  return clock.latest = reading + clock.offset;
}

/** Believes a fake timer of `ms`, set at `start`, that fired with no clock having moved. */
export function catchUp(start: number, ms: number): void {
  const missing = start + ms - now();
  if (missing > ms / 2) clock.offset += Math.ceil(missing);
}

/** Resolves after one real turn of the event loop, which fake timers can't hold up. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => realSetTimeout(resolve, 0));
}
