// Short scenes on the virtual loop, in which each call says what its handler does.

import assert from "node:assert/strict";
import { burn, lib, play, protect, wait } from "./_virtual_loop.ts";

const OK = new Response(null);

/**
 * Plays the calls with no policy but the shedding. A handler waits for `awaits` ms, computes for
 * `ms`, and waits for `lingers` ms. It notes its place in the `order`, and its `delay` since `at`.
 */
export function scene(calls, { perTurn, meanwhile, ...options } = {}) {
  let [order, start] = [0, 0];
  async function handler(_request, call) {
    Object.assign(call, { order: order++, delay: performance.now() - start - call.at });
    if (call.awaits) await wait(call.awaits);
    burn(call.ms ?? 0);
    if (call.lingers) await wait(call.lingers);
    return OK;
  }
  const guarded = protect(handler, {
    policy: lib.compose(),
    key: (_request, call) => call.key,
    priority: (_request, call) => call.priority,
    ...options,
  });
  const serve = (request, call) => guarded({ ...request, signal: call.signal }, call);
  return play(serve, calls.flat(), {
    perTurn,
    meanwhile: () => (start = performance.now(), meanwhile?.()),
  });
}

/** `count` calls, `gap` ms apart. */
export const steady = (count, gap, { at = 0, ...fields } = {}) =>
  Array.from({ length: count }, (_, i) => ({ at: at + i * gap, ...fields }));

/** Work of `ms` that is no request's, at each of these times. */
export const stalls = (ms, ...times) => () => times.forEach((at) => wait(at).then(() => burn(ms)));

/** A user's policy that refuses a key with the error, if any, that `errorFor` gives. That takes `ms`. */
export function refusingByKey(errorFor, ms = 0) {
  const plain = lib.compose();
  return {
    run(task, options) {
      const error = errorFor(options.key);
      return error ? (burn(ms), Promise.reject(error)) : plain.run(task, options);
    },
  };
}

export const served = (calls) => calls.filter(({ status }) => status === 200);

export function assertWithin(value, min, max) {
  assert.ok(value >= min && value <= max, `${value} is not from ${min} to ${max}`);
}

export const longestDelay = (calls) => Math.max(...served(calls).map(({ delay }) => delay));
