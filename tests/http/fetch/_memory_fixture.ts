// Runs one scenario against the parent's server, with a garbage collector to call, and prints JSON.

import process from "node:process";
import { createFetch } from "../../../http/mod.ts";
import { compose } from "../../../policy/mod.ts";
import { delay } from "../../_helpers.ts";
import { quickly } from "../_server.ts";

const [scenario, url] = process.argv.slice(2);
const fetch = createFetch({ policy: quickly() });

async function collect(rounds = 4) {
  for (let i = 0; i < rounds; i++) {
    await delay(10);
    globalThis.Bun ? Bun.gc(true) : gc();
  }
}

const SCENARIOS = {
  async retries() {
    const { signal } = new AbortController();
    const listeners = { now: 0, most: 0 };
    for (const [name, step] of [["addEventListener", 1], ["removeEventListener", -1]]) {
      signal[name] = (...args) => {
        listeners.most = Math.max(listeners.most, listeners.now += step);
        EventTarget.prototype[name].apply(signal, args);
      };
    }
    let id = 0;
    let successes = 0;
    const heapAfter = async (total) => {
      await Promise.all(Array.from({ length: 16 }, async () => {
        while (id < total) {
          const response = await fetch(`${url}${id++}`, { signal });
          if (await response.text() === "ok") successes++;
        }
      }));
      await collect(8);
      return process.memoryUsage().heapUsed;
    };
    const before = await heapAfter(2_000);
    const growth = await heapAfter(10_000) - before;
    return { successes, growth, listeners };
  },

  async aborts() {
    const readers = {
      text: (response) => response.text(),
      reader: (response) => drain(response.body.getReader()),
      clone: (response) => response.clone().text(),
    };
    const drain = async (reader) => {
      while (!(await reader.read()).done);
    };
    const calls = {
      init: (signal) => fetch(url, { signal }),
      request: (signal) => fetch(new Request(url, { signal })),
      upload: (signal) => fetch(new Request(url, { signal, method: "PUT", body: "x" })),
    };
    const outcomes = {};
    for (const [how, call] of Object.entries(calls)) {
      for (const [what, read] of Object.entries(readers)) {
        const controller = new AbortController();
        // Nothing here may hold the response.
        const [reading] = await call(controller.signal).then((response) => [read(response)]);
        const outcome = reading.then(() => "ended", (error) => error.name);
        await collect();
        controller.abort();
        outcomes[`${how} ${what}`] = await Promise.race([outcome, delay(3_000, "hung")]);
      }
    }
    return outcomes;
  },

  /** One attempt that goes on, and whose responses are held in one way at first and then in another. */
  async context() {
    const controller = new AbortController();
    const references = [];
    const readings = [];
    const stalled = (context) =>
      fetch(url, context).then((response) =>
        void readings.push(outcomeOf(response.body.getReader()))
      );
    const outcomeOf = (reader) =>
      reader.read().then(() => reader.read()).then(() => "ended", (error) => error.name);
    const mocked = createFetch({ fetch: () => Promise.resolve(new Response("x")) });
    let kept;
    await compose().run(async (context) => {
      await stalled(context);
      for (let i = 0; i < 200; i++) references.push(new WeakRef(await mocked(url, context)));
      await stalled(context);
      await collect();
      kept = references.filter((each) => each.deref()).length;
      controller.abort();
    }, { signal: controller.signal }).catch(() => {});
    return { kept, outcomes: await Promise.race([Promise.all(readings), delay(3_000, "hung")]) };
  },

  async queued() {
    const policy = { run: (task, context) => collect().then(() => task(context)) };
    const request = new Request(url, { method: "PUT", body: new Uint8Array(1_000_000) });
    return (await createFetch({ policy, maxReplayBytes: 4 })(request)).json();
  },

  stream: () => upload((body) => fetch(url, { method: "PUT", body })),
  wrappedFetch() {
    const wrapper = (input, init) => globalThis.fetch(new Request(input, init));
    return upload((body) => createFetch({ fetch: wrapper })(url, { method: "PUT", body }));
  },
  putRequest: () =>
    upload((body) => fetch(new Request(url, { method: "PUT", body, duplex: "half" }))),
  postRequest: () =>
    upload((body) => fetch(new Request(url, { method: "POST", body, duplex: "half" }))),
};

async function upload(send) {
  const before = process.memoryUsage().rss;
  let growth = 0;
  let chunks = 0;
  const response = await send(
    new ReadableStream({
      async pull(stream) {
        if (chunks++ === 2_000) return stream.close();
        stream.enqueue(new Uint8Array(100_000).fill(1));
        if (chunks % 100 !== 0) return;
        await collect(1);
        growth = Math.max(growth, process.memoryUsage().rss - before);
      },
    }),
  );
  return { received: await response.json(), growth };
}

console.log(JSON.stringify(await SCENARIOS[scenario]()));
process.exit(0);
