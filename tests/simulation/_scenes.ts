// The scenes that an AdaptiveLimiter is judged by. Each is made from the size of a service,
// `{ workers, ms }`, and has the bounds that its result should keep.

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
};

export const sceneOf = (name, size) => ({ ...size, ...SCENES[name](size) });

const UPPER_BOUNDS = ["latency", "refused"];

/** The names of the figures that are out of bounds. */
export function outOfBounds(result, bounds) {
  return Object.keys(bounds).filter((name) =>
    !(UPPER_BOUNDS.includes(name) ? result[name] <= bounds[name] : result[name] >= bounds[name])
  );
}
