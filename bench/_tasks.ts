// The work that every contender is given.

import { setImmediate } from "node:timers";
import type { Operation } from "./_measure.ts";

// deno-lint-ignore require-await -- an async function is what users pass
export const task = async () => 1;

export const readsSignal = (context: { signal: AbortSignal }) =>
  context.signal.aborted ? Promise.reject(context.signal.reason) : task();

export const ignore = () => {};

const FAILURE = new Error("failed");

export const fails = () => Promise.reject(FAILURE);

/** Fails on every other call, so that each run is one failure and one retry. */
export function failsOnce(): () => Promise<number> {
  let calls = 0;
  return () => calls++ % 2 === 0 ? fails() : task();
}

export const IN_FLIGHT = 256;

/** Starts {@linkcode IN_FLIGHT} runs whose tasks all end in the next turn of the event loop. */
export function inFlight(run: (task: () => Promise<number>) => Promise<unknown>): Operation {
  return () => {
    const turn = new Promise<number>((resolve) => setImmediate(resolve, 1));
    const spansTurn = () => turn;
    const runs = [];
    for (let i = 0; i < IN_FLIGHT; i++) runs.push(run(spansTurn));
    return Promise.all(runs);
  };
}

/** An operation for a circuit that one failure opens for good. Warm-up gets it open. */
export function refused(run: (task: () => Promise<never>) => Promise<unknown>): Operation {
  return () => run(fails).catch(ignore);
}
