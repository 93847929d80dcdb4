// What `preset: "standard"` sets. Its numbers may be retuned; what it does is in the docs.

import { standard, type StandardOptions } from "../../circuit/breaker/options.ts";
import { onPanic } from "../../circuit/stop/retry_breakers.ts";
import { deadlineAt, type Scope } from "../../internal/engine/scope.ts";
import { now } from "../../internal/time/clock.ts";
import { backoff, exponential } from "../../retry/wait.ts";
import { isPolicy, withoutUndefined } from "./_plain.ts";
import type { ObserverConfig } from "./options.ts";

const TIMEOUT = 10_000;
const MAX_RETRIES = 2;
const FIRST_WAIT = 100;
const LONGEST_WAIT = 5_000;
const RETRY_FOR = 30_000;
/** As a share of the wait that a server asks for. */
const MAX_SPREAD = 0.5;
/** A restart of a fraction of a second then costs about that, and a long outage few probes. */
const FIRST_OPEN_TIMEOUT = 500;
const LONGEST_OPEN_TIMEOUT = 3_000;

let shared: { retries: ObserverConfig; breaker: StandardOptions } | undefined;

/** Made once, so that the same config again has the same options, and keeps its breaker. */
function makeShared(): NonNullable<typeof shared> {
  const openTimeout = exponential(FIRST_OPEN_TIMEOUT, { max: LONGEST_OPEN_TIMEOUT });
  return {
    retries: {
      maxRetries: MAX_RETRIES,
      retryStrategy: named(
        `backoff(${FIRST_WAIT}, { max: ${LONGEST_WAIT} })`,
        backoff(FIRST_WAIT, { max: LONGEST_WAIT }),
      ),
      retryBreaker: named("onPanic()", onPanic()),
      throwLastError: true,
    },
    breaker: {
      openTimeout: named(
        `exponential(${FIRST_OPEN_TIMEOUT}, { max: ${LONGEST_OPEN_TIMEOUT} })`,
        openTimeout,
      ),
      tripOnOverload: false,
      [standard]: true,
    },
  };
}

/** For `inspect`, which shows a function by its name. */
function named<F extends object>(value: string, fn: F): F {
  return Object.defineProperty(fn, "name", { value });
}

/** The config with its preset spelt out, but for the retry budget, which has state. */
export function withPreset(given: ObserverConfig): ObserverConfig {
  if (given.preset === undefined) return given;
  const { retries, breaker } = shared ??= makeShared();
  const { timeout = TIMEOUT, maxRetryAfter = 0, circuitBreaker = {} } = given;
  const isOwnBreaker = circuitBreaker !== false && !isPolicy(circuitBreaker);
  return {
    timeout,
    ...retries,
    // It mustn't undo a longer `timeout` or `maxRetryAfter` that is given.
    retryFor: Math.max(RETRY_FOR, (MAX_RETRIES + 1) * timeout, maxRetryAfter + timeout),
    adaptiveLimiter: {},
    ...withoutUndefined(given),
    circuitBreaker: isOwnBreaker
      ? { ...breaker, ...withoutUndefined(circuitBreaker) }
      : circuitBreaker,
  };
}

/** Lengthens a wait that a server asks for at random, so that a crowd doesn't come back at once. */
export function spreadWithin(
  retryFor = Infinity,
): (scope: Scope, asked: number, usual: number) => number {
  return (scope, asked, usual) => {
    const spare = Math.min(deadlineAt(scope), scope.run.start + retryFor) - now() - asked;
    // Half of the time to spare is left for the attempt.
    return asked + Math.max(0, Math.min(asked * MAX_SPREAD || usual, spare / 2)) * Math.random();
  };
}
