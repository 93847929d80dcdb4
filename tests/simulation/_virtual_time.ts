// A clock for simulations. Fake timers would do, but this plays an hour of traffic in seconds.

import { setImmediate } from "node:timers";

/** A binary heap of events, by `at` and then by `id`. */
export class Heap {
  items = [];

  push(item) {
    const { items } = this;
    let at = items.length;
    for (let up; at > 0 && before(item, items[up = (at - 1) >> 1]); at = up) items[at] = items[up];
    items[at] = item;
  }

  pop() {
    const { items } = this;
    const [first, last] = [items[0], items.pop()];
    if (items.length === 0) return first;
    let at = 0;
    for (let down = 1; down < items.length; at = down, down = 2 * at + 1) {
      if (down + 1 < items.length && before(items[down + 1], items[down])) down++;
      if (!before(items[down], last)) break;
      items[at] = items[down];
    }
    items[at] = last;
    return first;
  }
}

const before = (a, b) => a.at < b.at || (a.at === b.at && a.id < b.id);

/** Random numbers from 0 to 1 that depend only on the seed: a Weyl sequence, hashed. */
export function seeded(seed) {
  let state = Math.imul(seed, 0x2c1b3c6d);
  return () => {
    let bits = state = (state + 0x9e3779b9) | 0;
    bits = Math.imul(bits ^ bits >>> 16, 0x21f0aaad);
    bits = Math.imul(bits ^ bits >>> 15, 0x735a2d97);
    return (((bits ^ bits >>> 15) >>> 0) + 0.5) / 2 ** 32;
  };
}

/**
 * Calls `start(clock)` with the timers, the clocks and `Math.random` replaced, and plays the timers
 * that it sets until none is left. `clock.now` starts at 0, and `clock.after(ms, callback)` is exact.
 */
export async function inVirtualTime(seed, start) {
  const events = new Heap();
  let ids = 0;
  const clock = {
    now: 0,
    after(ms, callback) {
      const event = { at: clock.now + ms, id: ids++, callback };
      events.push(event);
      return event;
    },
  };
  const restore = [
    replace(globalThis, "setTimeout", (callback, ms = 0) => clock.after(ms, callback)),
    replace(globalThis, "clearTimeout", (event) => event && (event.callback = undefined)),
    replace(globalThis, "performance", { now: () => clock.now }),
    replace(Date, "now", () => Math.floor(clock.now)),
    replace(Math, "random", seeded(~seed)),
  ];
  try {
    start(clock);
    await play(events, clock);
  } finally {
    for (const undo of restore) undo();
  }
}

/** Runtimes empty the microtask queue between immediates, so a batch of them needs only one turn. */
function play(events, clock) {
  return new Promise((resolve, reject) => {
    const step = () => {
      let event;
      do event = events.pop(); while (event !== undefined && event.callback === undefined);
      if (event === undefined) return;
      clock.now = event.at;
      try {
        event.callback();
      } catch (error) {
        reject(error);
      }
    };
    const batch = () => {
      if (events.items.length === 0) return resolve();
      for (let i = 0; i < 256; i++) setImmediate(step);
      setImmediate(batch);
    };
    setImmediate(batch);
  });
}

function replace(owner, name, value) {
  const original = Object.getOwnPropertyDescriptor(owner, name);
  Object.defineProperty(owner, name, { value, configurable: true, writable: true });
  return () => Object.defineProperty(owner, name, original);
}
