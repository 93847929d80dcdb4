// Plays a scene: random arrivals that don't wait for answers, through a policy, to a service.
//
// A scene has the following. Those marked * may be functions of the share of the scene that is over.
//   workers*, ms*   The service's size, and the mean time of a call when it isn't loaded.
//   load*           Arrivals, as a multiple of the capacity that the service starts with.
//   seconds         How long calls arrive for.
//   judged          The part of the scene that counts, as [from, to] in shares of it. By default all.
//   timeout         Of an attempt. By default 10 times `ms`.
//   service, work   Keys of SERVICES and WORK.
//   clients         How many policies share the arrivals. With `stagger`, they start that many ms apart.
//   high            The share of calls with high priority.
//   quick*          The share of all calls that end in `quickMs` (1) and need no worker. They come on
//                   top of `load`, and earn nothing.
//   hanging*        The share of calls that are never answered.
//   refusing*       The share of calls that get a 503 at once, whatever the load.
//   impatient*      The share of callers that give up after a twentieth of `ms`.
//   tenants         How many keys share `load`. One more sends `flood` times the capacity's number of
//                   calls, each `floodWork` (1) times as long.
//   fails(random)   May return an error, with which the call fails at once.

import { AdaptiveLimiter } from "../../circuit/mod.ts";
import { Observer } from "../../mod.ts";
import { compose, findError, RejectedError, Timeout } from "../../policy/mod.ts";
import { SERVICES, WORK } from "./_service.ts";
import { inVirtualTime, seeded } from "./_virtual_time.ts";

/** How many stretches the timeline has. */
const STRETCHES = 60;

const UNAVAILABLE = Object.assign(new Error("Unavailable"), { status: 503, retryAfterMs: 20 });

const sum = (items, read) => items.reduce((total, item) => total + read(item), 0);

export const unprotected = (timeout) => ({ policy: new Timeout(timeout) });

/** To a limiter inside it, a timeout is a caller that has given up. */
export function adaptive(timeout, { isTimeoutOutside, fair } = {}) {
  const limiter = new AdaptiveLimiter({ fair });
  const policies = [limiter, new Timeout(timeout)];
  if (isTimeoutOutside) policies.reverse();
  return { policy: compose(...policies), limit: () => limiter.limit };
}

export const standard = (timeout) => ({ policy: new Observer({ preset: "standard", timeout }) });

/** The figures of which less is better. */
export const COSTS = ["latency", "refused"];

/** The mean of each figure over several seeds, and under `worst` the worst of each. */
export async function simulateMany(scene, protect, seeds) {
  const results = [];
  for (const seed of seeds) results.push(await simulate(scene, protect, seed));
  const [mean, worst] = [{}, {}];
  for (const figure of Object.keys(results[0]).filter((name) => name !== "timeline")) {
    const values = results.map((result) => result[figure]);
    mean[figure] = sum(values, (value) => value) / seeds.length;
    worst[figure] = COSTS.includes(figure) ? Math.max(...values) : Math.min(...values);
  }
  return { ...mean, worst };
}

/** `protect(timeout)` makes a client's `{ policy, limit() }`. */
export async function simulate(scene, protect, seed = 1) {
  const { service = "queueing", work = "usual", clients = 1, stagger = 0, high = 0 } = scene;
  const { judged: [from, to] = [0, 1], quickMs = 1, tenants, flood = 0, floodWork = 1 } = scene;
  const length = scene.seconds * 1_000;
  const at = (name, time) =>
    typeof scene[name] === "function" ? scene[name](Math.min(time / length, 1)) : scene[name] ?? 0;
  const isJudged = (time) => time >= from * length && time < to * length;
  const capacity = (time) => at("workers", time) / at("ms", time);
  const arrivals = (time) => at("load", time) * capacity(0);
  const timeline = Array.from({ length: STRETCHES }, (_, index) => {
    const time = (index + 0.5) * length / STRETCHES;
    const offered = (arrivals(time) + flood * floodWork * capacity(0)) *
      (1 - at("hanging", time)) * (1 - at("refusing", time));
    const rate = Math.min(capacity(time), offered) * (1 - at("impatient", time));
    const possible = isJudged(time) ? rate * length / STRETCHES : 0;
    return { possible, served: 0, ms: 0, unloaded: 0, limit: 0 };
  });
  const counts = { calls: 0, refused: 0, high: 0, highServed: 0, others: 0, othersServed: 0 };
  const servedBy = Array(clients).fill(0);

  await inVirtualTime(seed, (clock) => {
    const random = seeded(seed);
    // A scene that lacks a share draws no number for it, so adding a kind of call moves no other scene.
    const happens = (name) => name in scene && random() < at(name, clock.now);
    const serve = SERVICES[service](clock, () => at("workers", clock.now));
    const guards = servedBy.map(() => protect(scene.timeout ?? 10 * at("ms", 0)));
    const answerQuickly = () =>
      new Promise((done) => clock.after(quickMs * WORK.usual(random), done));
    const taskOf = (size) => () => {
      const error = happens("refusing") ? UNAVAILABLE : scene.fails?.(random);
      if (error) return Promise.reject(error);
      if (happens("hanging")) return new Promise(() => {});
      return serve(size * at("ms", clock.now) * WORK[work](random));
    };

    const call = (client, key) => {
      const start = clock.now;
      const isHigh = random() < high;
      const size = key === "flood" ? floodWork : happens("quick") ? 0 : 1;
      const options = { key, priority: isHigh ? "high" : undefined };
      if (happens("impatient")) {
        const caller = new AbortController();
        options.signal = caller.signal;
        clock.after(at("ms", start) / 20, () => caller.abort("Gave up"));
      }
      const count = (name, isOne = true) => counts[name] += Number(isOne && isJudged(start));
      count("calls");
      count("high", isHigh);
      count("others", key !== "flood");
      guards[client].policy.run(size > 0 ? taskOf(size) : answerQuickly, options).then(() => {
        count("highServed", isHigh);
        count("othersServed", key !== "flood");
        // What ends after the last arrival had the service to itself, so it earns nothing.
        if (!isJudged(clock.now) || size === 0) return;
        const stretch = timeline[Math.floor(clock.now / length * STRETCHES)];
        servedBy[client] += size;
        stretch.served += size;
        stretch.ms += clock.now - start;
        stretch.unloaded += size * at("ms", start);
      }, (error) => count("refused", findError(error, RejectedError) !== undefined));
    };

    const arrive = (rate, keyOf) => {
      if (clock.now >= length) return;
      const client = Math.floor(random() * clients);
      if (clock.now >= client * stagger) call(client, keyOf());
      clock.after(-Math.log(random()) / rate(clock.now), () => arrive(rate, keyOf));
    };
    arrive(
      (time) => arrivals(time) / (1 - at("quick", time)),
      () => tenants && `${Math.floor(random() * tenants)}`,
    );
    if (flood > 0) arrive(() => flood * capacity(0), () => "flood");
    timeline.forEach((stretch, index) =>
      clock.after((index + 0.5) * length / STRETCHES, () => stretch.limit = guards[0].limit?.())
    );
  });

  const served = sum(timeline, (stretch) => stretch.served);
  return {
    /** The work of the calls that succeeded in time, over what the service could have done. */
    goodput: served / sum(timeline, (stretch) => stretch.possible),
    /** The mean time of those calls, their wait included, over the unloaded time. */
    latency: sum(timeline, (stretch) => stretch.ms) / sum(timeline, (stretch) => stretch.unloaded),
    refused: counts.refused / counts.calls,
    highServed: counts.highServed / counts.high,
    /** The share of calls that were served, but for the flooding tenant's. */
    othersServed: counts.othersServed / counts.others,
    /** What the worst-off client was served, over an equal share. */
    fairness: Math.min(...servedBy) * clients / served,
    timeline,
  };
}
