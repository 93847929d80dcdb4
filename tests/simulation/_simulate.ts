// Plays a scene: random arrivals that don't wait for answers, through a policy, to a service.
//
// A scene has the following. Those marked * may be functions of the share of the scene that is over.
//   workers*, ms*   The service's size, and the mean time of a call when it isn't loaded.
//   load*           Arrivals, as a multiple of the capacity that the service starts with.
//   seconds         How long calls arrive for.
//   timeout         Of an attempt. By default 10 times `ms`.
//   service, work   Keys of SERVICES and WORK.
//   clients         How many policies share the arrivals. With `stagger`, they start that many ms apart.
//   high            The share of calls with high priority.
//   fails(random)   May return an error, with which the call fails at once.

import { AdaptiveLimiter } from "../../circuit/mod.ts";
import { compose, findError, RejectedError, Timeout } from "../../policy/mod.ts";
import { SERVICES, WORK } from "./_service.ts";
import { inVirtualTime, seeded } from "./_virtual_time.ts";

/** How many stretches the timeline has. */
const STRETCHES = 60;

const sum = (items, read) => items.reduce((total, item) => total + read(item), 0);

export const unprotected = (timeout) => ({ policy: new Timeout(timeout) });

/** To a limiter inside it, a timeout is a caller that has given up. */
export function adaptive(timeout, { isTimeoutOutside } = {}) {
  const limiter = new AdaptiveLimiter();
  const policies = [limiter, new Timeout(timeout)];
  if (isTimeoutOutside) policies.reverse();
  return { policy: compose(...policies), limit: () => limiter.limit };
}

/** The mean of each figure over several seeds. */
export async function simulateMany(scene, protect, seeds) {
  const mean = { goodput: 0, latency: 0, refused: 0, highServed: 0, fairness: 0 };
  for (const seed of seeds) {
    const result = await simulate(scene, protect, seed);
    for (const figure in mean) mean[figure] += result[figure] / seeds.length;
  }
  return mean;
}

/** `protect(timeout)` makes a client's `{ policy, limit() }`. */
export async function simulate(scene, protect, seed = 1) {
  const { service = "queueing", work = "usual", clients = 1, stagger = 0, high = 0 } = scene;
  const length = scene.seconds * 1_000;
  const at = (name, time) =>
    typeof scene[name] === "function" ? scene[name](Math.min(time / length, 1)) : scene[name];
  const capacity = (time) => at("workers", time) / at("ms", time);
  const arrivals = (time) => at("load", time) * capacity(0);
  const timeline = Array.from({ length: STRETCHES }, (_, index) => {
    const middle = (index + 0.5) * length / STRETCHES;
    const possible = Math.min(capacity(middle), arrivals(middle)) * length / STRETCHES;
    return { possible, served: 0, ms: 0, unloaded: 0, limit: 0 };
  });
  const counts = { calls: 0, refused: 0, high: 0, highServed: 0, failing: 0 };
  const servedBy = Array(clients).fill(0);

  await inVirtualTime(seed, (clock) => {
    const random = seeded(seed);
    const serve = SERVICES[service](clock, () => at("workers", clock.now));
    const guards = servedBy.map(() => protect(scene.timeout ?? 10 * at("ms", 0)));
    const task = () => {
      const error = scene.fails?.(random);
      if (error) counts.failing++;
      return error ? Promise.reject(error) : serve(at("ms", clock.now) * WORK[work](random));
    };

    const call = (client) => {
      const start = clock.now;
      const isHigh = random() < high;
      counts.calls++;
      if (isHigh) counts.high++;
      guards[client].policy.run(task, isHigh ? { priority: "high" } : undefined).then(() => {
        if (isHigh) counts.highServed++;
        // What ends after the last arrival had the service to itself, so it earns nothing.
        const stretch = timeline[Math.floor(clock.now / length * STRETCHES)];
        if (stretch === undefined) return;
        servedBy[client]++;
        stretch.served++;
        stretch.ms += clock.now - start;
        stretch.unloaded += at("ms", start);
      }, (error) => {
        if (findError(error, RejectedError)) counts.refused++;
      });
    };

    const arrive = () => {
      if (clock.now >= length) return;
      const client = Math.floor(random() * clients);
      if (clock.now >= client * stagger) call(client);
      clock.after(-Math.log(random()) / arrivals(clock.now), arrive);
    };
    arrive();
    timeline.forEach((stretch, index) =>
      clock.after((index + 0.5) * length / STRETCHES, () => stretch.limit = guards[0].limit?.())
    );
  });

  const served = sum(timeline, (stretch) => stretch.served);
  return {
    /** Calls that succeeded in time, over what the service could have served. */
    goodput: served / sum(timeline, (stretch) => stretch.possible),
    /** The mean time of those calls, their wait included, over the unloaded time. */
    latency: sum(timeline, (stretch) => stretch.ms) / sum(timeline, (stretch) => stretch.unloaded),
    refused: counts.refused / counts.calls,
    highServed: counts.highServed / counts.high,
    /** What the worst-off client was served, over an equal share. */
    fairness: Math.min(...servedBy) * clients / served,
    timeline,
  };
}
