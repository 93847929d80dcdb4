// An event loop in virtual time, where computing only moves the clock. Lag can't be shown on fake
// timers, which the shedder ignores, so this takes the place of the real ones before it is loaded.
// That is a copy of its own, since Bun shares modules between test files.

import { secondCopy } from "../_second_copy.ts";

const real = { setTimeout, clearTimeout, setImmediate: globalThis.setImmediate, performance };

let time = 0;
let timers = [];
const immediates = [];

const virtual = {
  setTimeout(callback, ms = 0, ...args) {
    const timer = { due: time + Math.max(1, ms), run: () => callback(...args) };
    timers.splice(timers.findLastIndex(({ due }) => due <= timer.due) + 1, 0, timer);
    return timer;
  },
  clearTimeout: (timer) => void (timers = timers.filter((other) => other !== timer)),
  setImmediate: (callback) => immediates.push(callback),
  performance: { now: () => time },
};

const realNow = Date.now;

function install(globals) {
  for (const [name, value] of Object.entries(globals)) {
    Object.defineProperty(globalThis, name, { value, configurable: true, writable: true });
  }
  // An adaptive limiter times its probes by the wall clock, which would make each run different.
  Date.now = globals === real ? realNow : () => time;
}

/** Makes something that reads the clocks when it is made. */
export function inVirtualTime(make) {
  install(virtual);
  try {
    return make();
  } finally {
    install(real);
  }
}

async function onVirtualLoop(body) {
  install(virtual);
  try {
    return await body();
  } finally {
    install(real);
  }
}

// Node loads these when they are first used, and they need the real globals then.
new Request("http://localhost/");

const server = await onVirtualLoop(() => secondCopy("server"));
export const protect = (...args) => inVirtualTime(() => server.protect(...args));
export const lib = await import("../../observer/mod.ts");

export const burn = (ms) => void (time += ms);
export const wait = (ms) => new Promise((resolve) => virtual.setTimeout(resolve, ms));

/** `rate` requests a second at random, from `from` until `to`, each with `fields`. */
export function traffic({ rate, from = 0, to, seed = 1, ...fields }) {
  const random = () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
  const calls = [];
  for (let at = from; at < to; at += -Math.log(1 - random()) * 1_000 / rate) {
    calls.push({ at, ...fields });
  }
  return calls;
}

export const burst = (count, fields) => Array.from({ length: count }, () => ({ at: 0, ...fields }));

/** Far cheaper to make than a Request. */
const request = () => ({ method: "GET", headers: new Map(), arrayBuffer() {} });

async function task(callback) {
  callback();
  await new Promise(real.setImmediate);
}

/**
 * Gives each call to `handler(request, call)` when the loop gets to it, and notes its `status` and
 * `latency` on it. It ends when the loop has nothing left, so a timer that stays fails the test.
 * With `perTurn: 1` it takes requests as Node takes new connections, and with `keepAlive` a
 * call uses one that an earlier call has left idle. Reading a request takes `intake` ms.
 */
export function play(handler, calls, options = {}) {
  const { perTurn = Infinity, keepAlive = false, intake = 0.1, meanwhile = () => {} } = options;
  return onVirtualLoop(async () => {
    const start = time;
    const waiting = calls.toSorted((a, b) => a.at - b.at);
    const end = start + waiting.at(-1).at + 60_000;
    const unaccepted = [];
    const idleSince = [];
    meanwhile();
    while (waiting.length + unaccepted.length + timers.length + immediates.length > 0) {
      if (time > end) throw new Error("The loop never came to rest");
      for (const now = time; timers[0]?.due <= now;) await task(timers.shift().run);
      if (immediates.length + unaccepted.length === 0) {
        const next = Math.min(timers[0]?.due ?? Infinity, start + (waiting[0]?.at ?? Infinity));
        if (next < Infinity) time = Math.max(time, next);
      }
      const read = [];
      while (start + waiting[0]?.at <= time) {
        const isConnected = idleSince[0] <= waiting[0].at && idleSince.shift() >= 0;
        (isConnected ? read : unaccepted).push(waiting.shift());
      }
      for (const call of [...read, ...unaccepted.splice(0, perTurn)]) {
        burn(intake);
        await task(async () => {
          call.status = (await handler(request(), call)).status;
          call.latency = time - start - call.at;
          if (keepAlive) idleSince.push(time - start);
        });
      }
      for (const callback of immediates.splice(0)) await task(callback);
      burn(0.01);
    }
    return calls;
  });
}
