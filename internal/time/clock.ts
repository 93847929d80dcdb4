// The one clock. It is `performance.now()`, except under fake timers that leave that alone:
// policies that hold no timer, such as an open circuit, must still see the fake time pass.

import { shared } from "../platform/across_copies.ts";

/** The timers and clocks as this copy of the package found them, for what no fake may hold up. */
export const atLoad = { setTimeout, clearTimeout, Date, performance, now: performance.now };

// The offset is a whole number, so that differences of fake times stay exact.
const clock = shared("clock", { offset: 0, latest: 0, followsDate: false, real: atLoad });
const { real } = clock;
const { setTimeout: realSetTimeout, clearTimeout: realClearTimeout } = real;

let seen: typeof setTimeout;
let isFake = false;

export function timersAreFake(): boolean {
  if (globalThis.setTimeout === seen) return isFake;
  seen = globalThis.setTimeout;
  // The fakes of Sinon, Jest and Vitest have a `clock`, which tells even if they were there first.
  return isFake = "clock" in seen ||
    !(seen === realSetTimeout || "clock" in realSetTimeout || setsRealTimers());
}

/** Whether a clock has been replaced together with the timers, so that real time says nothing. */
export function isClockReplaced(): boolean {
  return setTimeout !== atLoad.setTimeout &&
    (performance !== atLoad.performance || Date !== atLoad.Date);
}

/** A wrapper, as of zone.js or an APM agent, gets the next of the real timers' ids. */
function setsRealTimers(): boolean {
  const [before, theirs, after] = [realSetTimeout, seen, realSetTimeout].map((set) =>
    set(() => {}, 1)
  );
  const id = typeof theirs === "number" || Symbol.toPrimitive in Object(theirs)
    ? Number(theirs)
    : NaN;
  const isBetween = Number(before) < id && id < Number(after);
  realClearTimeout(before);
  realClearTimeout(after);
  clearTimeout(theirs);
  return isBetween;
}

/** Monotonic milliseconds since an arbitrary moment. */
export function now(): number {
  const source = performance;
  const followsDate = Date !== real.Date && source === real.performance &&
    source.now === real.now &&
    timersAreFake();
  const reading = followsDate ? Date.now() : source.now();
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
  return new Promise((resolve) => (timersAreFake() ? realSetTimeout : seen)(resolve, 0));
}
