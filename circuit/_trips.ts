// The ways in which a closed circuit decides to open.

import { now } from "../internal/clock.ts";
import type { BreakerSettings } from "./breaker_options.ts";
import { TimeLog } from "./_time_log.ts";

/** Takes in one call, and returns true when the circuit should open. */
export type Trip = (failed: boolean) => boolean;

type IsTooMany = (failures: number, calls: number) => boolean;

/** Makes the memory of a circuit that has just closed. */
export function newTrip({ failureThreshold, period, failureRate }: BreakerSettings): Trip {
  const byCount = failureThreshold === undefined
    ? undefined
    : period === undefined
    ? inARow(failureThreshold)
    : withinPeriod(failureThreshold, period);
  if (failureRate === undefined) return byCount!;

  const isTooMany: IsTooMany = (failures, calls) =>
    calls >= failureRate.minimumCalls && failures / calls >= failureRate.threshold;
  const byShare = failureRate.calls === undefined
    ? shareOfPeriod(failureRate.period!, isTooMany)
    : shareOfCalls(failureRate.calls, isTooMany);
  return byCount === undefined ? byShare : (failed) => byCount(failed) || byShare(failed);
}

function inARow(threshold: number): Trip {
  let failures = 0;
  return (failed) => (failures = failed ? failures + 1 : 0) >= threshold;
}

function withinPeriod(threshold: number, period: number): Trip {
  const failures = new TimeLog();
  return (failed) => {
    if (!failed) return false;
    const time = now();
    failures.forgetUpTo(time - period);
    failures.add(time);
    return failures.size >= threshold;
  };
}

function shareOfCalls(size: number, isTooMany: IsTooMany): Trip {
  const ring = new Uint8Array(size);
  let calls = 0;
  let failures = 0;
  return (failed) => {
    const slot = calls++ % size;
    failures += Number(failed) - ring[slot];
    ring[slot] = Number(failed);
    return isTooMany(failures, Math.min(calls, size));
  };
}

/** Calls are counted in this many slices of the period, so that memory doesn't grow with traffic. */
const SLICES = 100;

function shareOfPeriod(period: number, isTooMany: IsTooMany): Trip {
  const slices: { start: number; calls: number; failures: number }[] = [];
  let calls = 0;
  let failures = 0;
  return (failed) => {
    const time = now();
    while (slices.length > 0 && slices[0].start <= time - period) {
      const old = slices.shift()!;
      calls -= old.calls;
      failures -= old.failures;
    }
    let slice = slices.at(-1);
    if (slice === undefined || time - slice.start >= period / SLICES) {
      slices.push(slice = { start: time, calls: 0, failures: 0 });
    }
    slice.calls++;
    slice.failures += Number(failed);
    return isTooMany(failures += Number(failed), ++calls);
  };
}
