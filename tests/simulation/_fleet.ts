// @ts-nocheck: it is untyped, and plain `deno test` loads it.
// Gateways that call services that call backends, in virtual time. Every process has the real
// `protect` and `createFetch`; the network is a mock `fetch`, over which no abort reaches the callee.

import { createFetch } from "../../http/mod.ts";
import { Observer } from "../../observer/mod.ts";
import { contextOf, protect } from "../../server/mod.ts";
import { inVirtualTime, seeded } from "./_virtual_time.ts";

/** One way, in ms. */
const NETWORK = 1;

/** How each process is set up. `edge` is a gateway's server, and `inner` any other. */
export const SET_UPS = {
  unprotected: {
    edge: (handler) => handler,
    inner: (handler) => handler,
    client: (fetch) => (url) => fetch(url),
  },
  defaults: {
    edge: (handler) => protect(handler),
    inner: (handler) => protect(handler),
    client(fetch) {
      const client = createFetch({ fetch });
      return (url, request) => client(url, { signal: contextOf(request).signal });
    },
  },
  standard: {
    edge: (handler, { hasTenants }) =>
      protect(handler, {
        key: hasTenants ? (request) => request.headers.get("x-tenant") : undefined,
        deadline: (request) => Number(request.headers.get("x-patience")),
        priority: (request) => request.headers.get("x-plan"),
      }),
    inner: (handler) => protect(handler, { trust: true }),
    client(fetch) {
      const policy = new Observer({ preset: "standard" });
      const client = createFetch({ fetch, policy, propagate: true });
      return (url, request) => client(url, contextOf(request));
    },
  },
};

const USUAL = {
  seconds: 60,
  /** Requests that begin before this many seconds are not counted. */
  warmUp: 10,
  /** In each of the first two tiers, and in each backend. */
  processes: 3,
  backendProcesses: 1,
  workers: 12,
  /** The mean time of a backend's work, in ms, and the spread of its logarithm. */
  latency: 60,
  spread: 0.3,
  /** The backends that a route calls. */
  routes: { main: ["a"] },
  inTurn: false,
  /** How a handler takes a failing status: it returns it, answers 502, or throws. */
  onFailure: "return",
  failureRate: 0,
  /** From and to which second backend "a" refuses connections or, with `hangs`, never answers. */
  outage: undefined,
  hangs: false,
  /** Whether the gateways take each kind of users for a key. */
  hasTenants: false,
};

/** A kind of users. `load` is in capacities of the busiest backend of their route. */
const USERS = { route: "main", priority: "normal", patience: 1_500, gateway: undefined };

/**
 * Plays a scene. Gives `goodput`, the share of the capacity that ended in requests served in time;
 * `served`, that share of each kind of users; `late`, the share of the work that began past its user's
 * deadline; and for an outage the backend's `callsPerRequest`, and the ms until it was `backAfter` it.
 */
export async function playFleet(given, setUp, seed) {
  const scene = { ...USUAL, ...given };
  const kinds = Object.entries(scene.users).map(([name, kind]) => (
    { name, ...USERS, ...kind, sent: 0, served: 0 }
  ));
  const counts = { work: 0, late: 0, outageCalls: 0, outageRequests: 0, backAfter: Infinity };
  const capacityOf = (route) => {
    const calls = scene.routes[route];
    const most = Math.max(...calls.map((name) => calls.filter((each) => each === name).length));
    return scene.workers / scene.latency / most;
  };

  // Servers log what their handlers throw.
  const log = console.error;
  console.error = () => {};
  await inVirtualTime(seed, (clock) => {
    const random = seeded(seed);
    const sleep = (ms) => new Promise((resolve) => clock.after(ms, resolve));
    const isOut = () =>
      clock.now >= scene.outage?.[0] * 1_000 && clock.now < scene.outage[1] * 1_000;
    const hosts = new Map();

    const fetch = (input, init = {}) =>
      new Promise((resolve, reject) => {
        const url = new URL(input.url ?? input);
        const { headers, signal } = input.url ? new Request(input, init) : init;
        signal?.addEventListener("abort", () => reject(signal.reason));
        clock.after(NETWORK, async () => {
          if (url.hostname === "a" && isOut()) {
            counts.outageCalls++;
            return scene.hangs || clock.after(NETWORK, () => reject(new TypeError("fetch failed")));
          }
          const servers = hosts.get(url.hostname);
          const serve = servers[Math.floor(random() * servers.length)];
          const response = await Promise.resolve(serve(new Request(url, { headers })))
            .catch(() => new Response(null, { status: 500 }));
          const text = await response.text();
          clock.after(NETWORK, () => resolve(new Response(text || null, response)));
        });
      });

    const answer = (responses) => {
      const failed = responses.find((response) => !response.ok);
      if (failed && scene.onFailure === "throw") throw new Error(`Status ${failed.status}`);
      const status = !failed ? 200 : scene.onFailure === "return" ? failed.status : 502;
      return new Response(null, { status });
    };
    const tier = (size, make) => Array.from({ length: size }, make);

    const backends = [...new Set(Object.values(scene.routes).flat())];
    for (const name of backends) {
      const work = workerPool(scene, clock, random, (due) => {
        if (clock.now < scene.warmUp * 1_000) return;
        counts.work++;
        if (clock.now > due) counts.late++;
      });
      const handler = async (request) => {
        await work(Number(new URL(request.url).searchParams.get("due")));
        return new Response(null, { status: random() < scene.failureRate ? 500 : 200 });
      };
      hosts.set(name, tier(scene.backendProcesses, () => setUp.inner(handler)));
    }

    hosts.set(
      "service",
      tier(scene.processes, () => {
        const clients = Object.fromEntries(backends.map((name) => [name, setUp.client(fetch)]));
        return setUp.inner(async (request) => {
          const { pathname, search } = new URL(request.url);
          const call = (name) => clients[name](`http://${name}/${search}`, request);
          const names = scene.routes[pathname.slice(1)];
          if (!scene.inTurn) return answer(await Promise.all(names.map(call)));
          for (const name of names) {
            const response = await call(name);
            if (!response.ok) return answer([response]);
          }
          return answer([]);
        });
      }),
    );

    const gateways = tier(scene.processes, () => {
      const client = setUp.client(fetch);
      const handler = async (request) =>
        answer([await client(request.url.replace("gateway", "service"), request)]);
      return setUp.edge(handler, scene);
    });

    const visit = async (kind) => {
      const begun = clock.now;
      const isCounted = begun >= scene.warmUp * 1_000;
      const due = begun + kind.patience;
      const headers = {
        "x-patience": kind.patience,
        "x-plan": kind.priority,
        "x-tenant": kind.name,
      };
      const choices = kind.gateway ?? [...gateways.keys()];
      const gateway = gateways[choices[Math.floor(random() * choices.length)]];
      kind.sent += Number(isCounted);
      counts.outageRequests += Number(isOut());
      const request = new Request(`http://gateway/${kind.route}?due=${due}`, { headers });
      const response = await Promise.resolve(gateway(request)).catch(() => undefined);
      await response?.text();
      if (!response?.ok || clock.now > due) return;
      kind.served += Number(isCounted);
      const sinceOutage = clock.now - scene.outage?.[1] * 1_000;
      if (sinceOutage > 0) counts.backAfter = Math.min(counts.backAfter, sinceOutage);
    };
    for (const kind of kinds) {
      (async () => {
        const gap = 1 / (kind.load * capacityOf(kind.route));
        while (await sleep(-Math.log(random()) * gap), clock.now < scene.seconds * 1_000) {
          visit(kind);
        }
      })();
    }
  }).finally(() => console.error = log);

  const ms = (scene.seconds - scene.warmUp) * 1_000;
  const onMain = kinds.filter(({ route }) => route === "main");
  return {
    goodput: onMain.reduce((sum, { served }) => sum + served, 0) / (capacityOf("main") * ms),
    served: Object.fromEntries(kinds.map(({ name, sent, served }) => [name, served / sent])),
    late: counts.late / counts.work,
    ...scene.outage &&
      { callsPerRequest: counts.outageCalls / counts.outageRequests, backAfter: counts.backAfter },
  };
}

/** Workers behind a queue without a bound, as a database has. Work that was asked for is done. */
function workerPool({ workers, latency, spread }, clock, random, onStart) {
  const queue = [];
  let [head, idle] = [0, workers];
  const next = () => {
    if (idle === 0 || head === queue.length) return;
    const { due, done } = queue[head];
    queue[head++] = undefined;
    idle--;
    onStart(due);
    const normal = Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random());
    clock.after(
      latency * Math.exp(spread * normal - spread ** 2 / 2),
      () => (idle++, done(), next()),
    );
  };
  return (due) => new Promise((done) => (queue.push({ due, done }), next()));
}
