// Simulated services. Each finishes even the work that its callers have given up on.

import { Heap } from "./_virtual_time.ts";

const normal = (random) => Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random());
const logNormal = (sigma) => (random) => Math.exp(sigma * normal(random) - sigma * sigma / 2);
const usual = logNormal(0.25);
const mix = (share, factor) => (random) =>
  usual(random) * (random() < share ? factor : 1) / (1 - share + share * factor);

/** How much work a call is, given a source of random numbers. The mean of each is 1. */
export const WORK = {
  usual,
  constant: () => 1,
  exponential: (random) => -Math.log(random()),
  longTail: logNormal(1),
  someSlow: mix(0.1, 40),
  someLucky: mix(0.01, 0.01),
  halfCached: mix(0.5, 0.02),
};

/** First come first served, by `workers()` at a time. */
function queueing(clock, workers) {
  const waiting = new Heap();
  let [busy, ids] = [0, 0];
  const serve = () => {
    while (busy < workers() && waiting.items.length > 0) {
      const { ms, done } = waiting.pop();
      busy++;
      clock.after(ms, () => (busy--, serve(), done()));
    }
  };
  return (ms) => new Promise((done) => (waiting.push({ at: 0, id: ids++, ms, done }), serve()));
}

/** Every call runs at once, and past `workers()` of them they all slow down. */
function sharing(clock, workers) {
  const running = new Heap();
  let [progress, since, speed, next] = [0, 0, 1, undefined];
  const advance = () => {
    progress += (clock.now - since) * speed;
    since = clock.now;
  };
  const plan = () => {
    if (next) next.callback = undefined;
    if (running.items.length === 0) return;
    speed = Math.min(1, workers() / running.items.length);
    next = clock.after(Math.max(0, running.items[0].at - progress) / speed, () => {
      advance();
      running.pop().done();
      plan();
    });
  };
  return (ms) =>
    new Promise((done) => (advance(), running.push({ at: progress + ms, id: 0, done }), plan()));
}

const TOO_MANY = Object.assign(new Error("Too many requests"), { status: 429 });

/** Answers 429 at once when every worker is busy. */
function refusing(clock, workers) {
  let busy = 0;
  return (ms) =>
    new Promise((done, fail) => {
      if (busy >= workers()) return fail(TOO_MANY);
      busy++;
      clock.after(ms, () => (busy--, done()));
    });
}

/** Each takes the clock and its number of workers, and gives a function that does `ms` of work. */
export const SERVICES = { queueing, sharing, refusing };
