// @ts-nocheck: it is untyped, and plain `deno test` loads it.
// What a fleet is put through, and the bounds that the standard set-up must keep in each scene.

/** A tenth of the users have high priority. */
const users = (load, others = { normal: {} }) => ({
  high: { load: load / 10, priority: "high" },
  ...Object.fromEntries(
    Object.entries(others).map(([name, kind], _, all) => [
      name,
      { load: load * 0.9 / all.length, ...kind },
    ]),
  ),
});

const overloaded = (least) => ({ goodput, served, late }) =>
  goodput >= least && served.high >= 0.98 && late <= 0.02;
const FOUR_TIMES = { main: ["a", "a", "a", "a"] };

export const FLEET_SCENES = {
  "One call, 2 × capacity": { users: users(2), holds: overloaded(0.9) },
  "Four calls at once, 3 ×": { users: users(3), routes: FOUR_TIMES, holds: overloaded(0.85) },
  "Four calls in turn, 3 ×": {
    users: users(3),
    routes: FOUR_TIMES,
    inTurn: true,
    holds: overloaded(0.85),
  },
  "Four backends, 3 ×": {
    users: users(3),
    routes: { main: ["a", "b", "c", "d"] },
    holds: overloaded(0.8),
  },
  "Half the users give up at 200 ms, 3 ×": {
    users: users(3, { normal: {}, hurried: { patience: 200 } }),
    holds: overloaded(0.8),
  },
  "A flood of low priority through one gateway": {
    users: {
      others: { load: 0.6, gateway: [0, 1] },
      flood: { load: 4, priority: "low", gateway: [2] },
    },
    holds: ({ served }) => served.others >= 0.98,
  },
  "An overloaded route beside an idle one": {
    routes: { main: ["a"], idle: ["b"] },
    users: { flood: { load: 3 }, others: { load: 0.3, route: "idle" } },
    holds: ({ served }) => served.others >= 0.98,
  },
  "One tenant floods beside three small ones": {
    hasTenants: true,
    users: {
      flood: { load: 4 },
      first: { load: 0.2 },
      second: { load: 0.2 },
      third: { load: 0.1 },
    },
    holds: ({ served }) => Math.min(served.first, served.second, served.third) >= 0.98,
  },
  "A backend is dead for 20 s": {
    users: { all: { load: 0.5 } },
    outage: [15, 35],
    holds: ({ callsPerRequest, backAfter }) => callsPerRequest <= 1.2 && backAfter <= 5_000,
  },
  "A backend hangs for 20 s": {
    users: { all: { load: 0.5 } },
    outage: [15, 35],
    hangs: true,
    holds: ({ callsPerRequest, backAfter }) => callsPerRequest <= 1.2 && backAfter <= 5_000,
  },
  "Healthy, at 70% of capacity": {
    users: { all: { load: 0.7 } },
    warmUp: 0,
    holds: ({ served }) => served.all === 1,
  },
  "A tenth of the backend's calls fail": {
    users: { all: { load: 0.6 } },
    failureRate: 0.1,
    holds: ({ served }) => served.all >= 0.99,
  },
};
