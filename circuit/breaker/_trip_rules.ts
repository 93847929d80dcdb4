// The ways in which a closed circuit decides to open.

import { now } from "../../internal/time/clock.ts";
import type { BreakerSettings } from "./options.ts";
import type { Memory } from "./saved_state.ts";
import { CostLog } from "../cost_log.ts";

export interface Trip {
  /** Takes in one call, and returns true when the circuit should open. */
  readonly add: (failed: boolean) => boolean;
  /** What it remembers, with ages as of `time`. */
  readonly save: (time: number) => Memory;
}

type IsTooMany = (failures: number, calls: number) => boolean;

/** Makes the memory of a circuit that has just closed, or that was saved when the clock read `at`. */
export function newTrip(settings: BreakerSettings, saved: Memory = {}, at = 0): Trip {
  const { failureThreshold, period, failureRate } = settings;
  const byCount = failureThreshold === undefined
    ? undefined
    : period === undefined
    ? inARow(failureThreshold, saved)
    : withinPeriod(failureThreshold, period, saved, at);
  if (failureRate === undefined) return byCount ?? { add: () => false, save: () => ({}) };

  const isTooMany: IsTooMany = (failures, calls) =>
    calls >= failureRate.minimumCalls && failures / calls >= failureRate.threshold;
  const byShare = failureRate.calls === undefined
    ? shareOfPeriod(failureRate.period!, isTooMany, saved, at)
    : shareOfCalls(failureRate.calls, isTooMany, saved);
  return byCount === undefined ? byShare : {
    add: (failed) => byCount.add(failed) || byShare.add(failed),
    save: (time) => ({ ...byCount.save(time), ...byShare.save(time) }),
  };
}

function inARow(threshold: number, saved: Memory): Trip {
  let failures = saved.failuresInARow ?? 0;
  return {
    add: (failed) => (failures = failed ? failures + 1 : 0) >= threshold,
    save: () => ({ failuresInARow: failures }),
  };
}

function withinPeriod(threshold: number, period: number, saved: Memory, at: number): Trip {
  const failures = new CostLog();
  for (const age of saved.failureAges ?? []) failures.add(at - age, 1);
  return {
    add(failed) {
      if (!failed) return false;
      const time = now();
      failures.forgetUpTo(time - period);
      failures.add(time, 1);
      return failures.total >= threshold;
    },
    save: (time) => ({ failureAges: failures.times().map((failed) => ageOf(failed, time)) }),
  };
}

function shareOfCalls(size: number, isTooMany: IsTooMany, saved: Memory): Trip {
  const ring = new Uint8Array(size);
  let calls = 0;
  let failures = 0;
  const add = (failed: boolean) => {
    const slot = calls++ % size;
    failures += Number(failed) - ring[slot];
    ring[slot] = Number(failed);
    return isTooMany(failures, Math.min(calls, size));
  };
  for (const call of saved.calls ?? "") add(call === "1");
  const save = () => {
    const next = calls % size;
    const older = calls < size ? "" : ring.subarray(next).join("");
    return { calls: older + ring.subarray(0, next).join("") };
  };
  return { add, save };
}

/** Calls are counted in this many slices of the period, so that memory doesn't grow with traffic. */
const SLICES = 100;

function shareOfPeriod(period: number, isTooMany: IsTooMany, saved: Memory, at: number): Trip {
  const slices = (saved.slices ?? [])
    .map(([age, calls, failures]) => ({ start: at - age, calls, failures }));
  let calls = slices.reduce((sum, slice) => sum + slice.calls, 0);
  let failures = slices.reduce((sum, slice) => sum + slice.failures, 0);
  return {
    add(failed) {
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
    },
    save: (time) => ({
      slices: slices.map(({ start, calls, failures }) => [ageOf(start, time), calls, failures]),
    }),
  };
}

function ageOf(moment: number, time: number): number {
  return Math.max(0, Math.round(time - moment));
}
