// The scenes that an AdaptiveLimiter is judged by. Each is made from the size of a service,
// `{ workers, ms }`, and has the bounds that its result should keep.

import { COSTS } from "./_simulate.ts";

/** `before` for the first third of a scene, and `after` from then on. */
const changing = (before, after) => (over) => over < 1 / 3 ? before : after;
/** `during` for the middle third. */
const dipping = (usual, during) => (over) => over > 1 / 3 && over < 2 / 3 ? during : usual;

const BUSY = { goodput: 0.9, latency: 3 };
const HEALTHY = { refused: 0.005 };

export const SCENES = {
  "1.2 times capacity": () => ({ load: 1.2, bounds: BUSY }),
  "Twice capacity": () => ({ load: 2, bounds: BUSY }),
  "4 times capacity": () => ({ load: 4, bounds: BUSY }),
  "Twice, exponential call times": () => ({ load: 2, work: "exponential", bounds: BUSY }),
  "Twice, and calls slow each other down": () => ({ load: 2, service: "sharing", bounds: BUSY }),
  "Twice, and the excess gets a 429": () => ({ load: 2, service: "refusing", bounds: BUSY }),
  "Twice, and 1% are 100 times faster": () => ({ load: 2, work: "someLucky", bounds: BUSY }),
  "Twice, and 10% are 40 times slower": ({ ms }) => ({
    load: 2,
    work: "someSlow",
    timeout: 30 * ms,
    bounds: { goodput: 0.85, latency: 3 },
  }),
  "Capacity falls to a fifth and returns": ({ workers }) => ({
    load: 1.5,
    workers: dipping(workers, Math.ceil(workers / 5)),
    bounds: BUSY,
  }),
  "Twice, from ten clients": () => ({
    load: 2,
    clients: 10,
    bounds: { goodput: 0.85, fairness: 0.5 },
  }),
  "Twice, a fifth with high priority": () => ({ load: 2, high: 0.2, bounds: { highServed: 0.99 } }),
  "Healthy, with a long tail": ({ ms }) => ({
    load: 0.5,
    work: "longTail",
    timeout: 50 * ms,
    bounds: HEALTHY,
  }),
  "Healthy, then 4 times slower": ({ ms }) => ({
    load: 0.15,
    ms: changing(ms, 4 * ms),
    timeout: 40 * ms,
    bounds: HEALTHY,
  }),
  "Healthy, then 20 times the load": () => ({ load: changing(0.035, 0.7), bounds: HEALTHY }),
  "Twice, and 10% end in 1 ms": () => ({ load: 2, quick: 0.1, bounds: BUSY }),
  "Twice, and 60% end in 1 ms": () => ({ load: 2, quick: 0.6, bounds: BUSY }),
  "Twice, and for a while 90% end in 1 ms": () => ({
    load: 2,
    quick: dipping(0, 0.9),
    bounds: { goodput: 0.85, latency: 3 },
  }),
  "Twice, and 60% are ten times faster": ({ ms }) => ({
    load: 2,
    quick: 0.6,
    quickMs: ms / 10,
    bounds: { goodput: 0.85, latency: 4 },
  }),
  "Twice, and 3% hang": () => ({ load: 2, hanging: 0.03, bounds: BUSY }),
  "5 times, and the service gets 3 times faster": ({ ms }) => ({
    load: 5,
    ms: changing(ms, ms / 3),
    bounds: BUSY,
  }),
  "Healthy, and 60% end in 1 ms": () => ({ load: 0.6, quick: 0.6, bounds: HEALTHY }),
  "Healthy, and a third get a 503": () => ({ load: 0.9, refusing: 1 / 3, bounds: HEALTHY }),
  "Healthy, and the first callers give up": () => ({
    load: 0.6,
    impatient: (over) => Number(over < 0.03),
    bounds: HEALTHY,
  }),
  "Healthy, after a hang": ({ ms, seconds }) => ({
    load: 0.5,
    hanging: dipping(0, 1),
    // From when the last call that hung has timed out.
    judged: [2 / 3 + Math.ceil(60 * 10 * ms / (1_000 * seconds)) / 60, 1],
    bounds: { goodput: 0.9 },
  }),
};

const FAIR = { othersServed: 0.99, goodput: 0.95 };

/** Each tenant of ten, or of a thousand, sends four fifths of its share. One sends far more. */
export const TENANT_SCENES = {
  "One of 10 sends 10 times as much": { tenants: 9, load: 0.72, flood: 0.8, bounds: FAIR },
  "One of 10 sends 40 times as much": { tenants: 9, load: 0.72, flood: 3.2, bounds: FAIR },
  "One of 1,000 sends 3 times capacity": { tenants: 999, load: 0.72, flood: 3, bounds: FAIR },
  "One of 10 sends calls 10 times as long": {
    tenants: 9,
    load: 0.72,
    flood: 0.8,
    floodWork: 10,
    timeout: 10_000,
    bounds: { ...FAIR, othersServed: 0.93 },
  },
  "One tenant alone": { tenants: 1, load: 2, bounds: { goodput: 0.95 } },
};

export const sceneOf = (name, size) => ({ ...size, ...SCENES[name](size) });

/** The names of the figures that are out of bounds. */
export function outOfBounds(result, bounds) {
  return Object.keys(bounds).filter((name) =>
    !(COSTS.includes(name) ? result[name] <= bounds[name] : result[name] >= bounds[name])
  );
}
