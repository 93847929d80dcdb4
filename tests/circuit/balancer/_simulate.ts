// Clients that call a fleet of replicas in virtual time, while some of those have a fault.

import { circuit, Observer } from "../../../observer/mod.ts";
import { inVirtualTime, seeded } from "../../simulation/_virtual_time.ts";

export const USUAL = {
  replicas: 8,
  /** Each replica serves this many calls at once, and queues the rest. */
  workers: 8,
  /** The median of a log-normal time to serve, in ms, and its sigma. */
  latency: 30,
  sigma: 0.5,
  clients: 1,
  /** Calls a second, of all clients together. */
  rate: 500,
  timeout: 2_000,
  /** The first `faulty` replicas have the fault for `seconds`, between two healthy spells. */
  fault: undefined,
  faulty: 1,
  seconds: 60,
  /** How long the calls go on after it, in ms. */
  after: 15_000,
};
const BEFORE = 5_000;
/** A share is measured over this many calls. */
const WINDOW = 160;

/** How many times as long a replica takes, and how likely it is to fail at once. */
export const FAULTS = {
  slow: (times) => () => ({ times }),
  hung: () => () => ({ times: Infinity }),
  failing: (failure = 1) => () => ({ failure }),
  /** It warms up only by serving. */
  cold: (times, calls) => ({ served }) => ({
    times: 1 + (times - 1) * Math.max(0, 1 - served / calls),
  }),
};

export const LOADS = {
  "One client": {},
  "Twenty clients": { clients: 20 },
  "Ten calls a second": { rate: 10, seconds: 300, after: 60_000 },
};

export const SCENES = {
  "All healthy": {},
  "One slow": { fault: FAULTS.slow(20) },
  "One hung": { fault: FAULTS.hung() },
  "One failing fast": { fault: FAULTS.failing() },
  "One cold": { fault: FAULTS.cold(8, 300) },
  "Five down": { fault: FAULTS.failing(), faulty: 5 },
  "Busy, and all fail 5%": { fault: FAULTS.failing(0.05), faulty: 8, workers: 3, latency: 34 },
};

class Replica {
  fault;
  served = 0;
  busy = 0;
  queue = [];

  constructor(scene, clock, random) {
    Object.assign(this, { scene, clock, random });
  }

  get health() {
    return { times: 1, failure: 0, ...this.fault?.(this) };
  }

  call() {
    const { times, failure } = this.health;
    return new Promise((resolve, reject) => {
      if (times === Infinity) return;
      if (this.random() < failure) return this.clock.after(1, () => reject(new Error("down")));
      this.queue.push({ resolve, expires: this.clock.now + this.scene.timeout });
      this.#serve();
    });
  }

  #serve() {
    const { scene, random, clock } = this;
    while (this.busy < scene.workers && this.queue.length > 0) {
      const { resolve, expires } = this.queue.shift();
      if (expires < clock.now) continue;
      const normal = Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random());
      const times = Math.min(this.health.times, 1_000);
      this.busy++;
      clock.after(scene.latency * Math.exp(scene.sigma * normal) * times, () => {
        this.busy--;
        this.served++;
        resolve();
        this.#serve();
      });
    }
  }
}

/** Each gives one client's policies, and its way to a replica. */
export const CONTENDERS = {
  Balancer(replicas) {
    const balancer = new circuit.Balancer(replicas);
    return { policies: [balancer], pick: (context) => balancer.endpointOf(context) };
  },
  "Round robin"(replicas, random) {
    let turn = Math.floor(random() * replicas.length);
    return { pick: () => replicas[turn++ % replicas.length] };
  },
  /** It knows each replica's fault, and every client's calls there. */
  Oracle: (replicas, random) => ({
    pick() {
      const costs = replicas.map(({ health, busy, queue, scene }) =>
        health.times * Math.max(1, (busy + queue.length + 1) / scene.workers) +
        100 * health.failure + (busy + random()) / 1_000
      );
      return replicas[costs.indexOf(Math.min(...costs))];
    },
  }),
};

/**
 * Of the calls that began during the fault: the share that succeeded, and their p99 in ms. `recovery`
 * is the seconds from its end until the faulty replicas had three quarters of their share of the calls,
 * and `shares` is each replica's share of the attempts during it.
 */
export async function simulate(given, contender, seed) {
  const scene = { ...USUAL, ...given };
  const end = BEFORE + scene.seconds * 1_000;
  const latencies = [];
  const attempts = Array(scene.replicas).fill(0);
  const afterwards = [];
  let failures = 0;
  await inVirtualTime(seed, (clock) => {
    const [arrivals, random] = [seeded(seed), seeded(seed + 1e6)];
    const replicas = attempts.map(() => new Replica(scene, clock, random));
    const faulty = replicas.slice(0, scene.faulty);
    clock.after(
      BEFORE,
      () => faulty.forEach((r) => Object.assign(r, { fault: scene.fault, served: 0 })),
    );
    clock.after(end, () => faulty.forEach((replica) => replica.fault = undefined));
    const clients = Array.from({ length: scene.clients }, () => {
      const { policies, pick } = CONTENDERS[contender](replicas, random);
      const { timeout, config } = scene;
      return {
        pick,
        observer: new Observer({
          preset: "standard",
          timeout,
          policies,
          ...config,
        }),
      };
    });
    const arrive = () => {
      const start = clock.now;
      const isCounted = start >= BEFORE && start < end;
      const { observer, pick } = clients[Math.floor(arrivals() * clients.length)];
      observer.tryRun((context) => {
        const index = replicas.indexOf(pick(context));
        if (isCounted) attempts[index]++;
        else if (start >= end) afterwards.push({ at: start - end, isFaulty: index < scene.faulty });
        return replicas[index].call();
      }).then(({ ok }) => isCounted && (ok ? latencies.push(clock.now - start) : failures++));
      const last = end + scene.after;
      if (start < last) clock.after(-Math.log(arrivals()) * 1_000 / scene.rate, arrive);
    };
    arrive();
  });
  const total = attempts.reduce((sum, count) => sum + count);
  return {
    success: latencies.length / (latencies.length + failures),
    p99: latencies.sort((a, b) => a - b)[Math.floor(0.99 * latencies.length)] ?? Infinity,
    recovery: recoveryOf(afterwards, scene.faulty / scene.replicas),
    shares: attempts.map((count) => count / total),
  };
}

/** The middle of the first window of calls in which they have that. */
function recoveryOf(calls, share) {
  let count = 0;
  for (const [i, { isFaulty }] of calls.entries()) {
    count += Number(isFaulty) - Number(calls[i - WINDOW]?.isFaulty ?? 0);
    if (i >= WINDOW && count >= 0.75 * share * WINDOW) return calls[i - WINDOW / 2].at / 1_000;
  }
  return Infinity;
}
