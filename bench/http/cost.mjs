// cost.mjs BUILT CASE: prints the CPU time of a call over a mock fetch, or of a stream's item, in µs.

import process from "node:process";
import { pathToFileURL } from "node:url";
import ky from "ky";
import { createFetch as createOfetch } from "ofetch";

const [built, name] = process.argv.slice(2);
const { createFetch } = await import(pathToFileURL(`${built}/http/mod.js`));
const { Observer, stream } = await import(pathToFileURL(`${built}/mod.js`));

const URL = "http://service.invalid/users/1?fields=name";
const fetch = () => Promise.resolve(new Response('{"id":1}'));
const standard = () => new Observer({ preset: "standard" });

const CALLS = 1_000;
const calling = (call) => async () => {
  for (let i = 0; i < CALLS; i++) await call();
  return CALLS;
};
const fetching = (send, init) => calling(async () => await (await send(URL, init)).json());
const ofetch = createOfetch({ fetch });

const ITEMS = 50_000;
async function* numbers() {
  for (let i = 0; i < ITEMS; i++) yield i;
}
async function* passingOn(items) {
  for await (const item of items) yield item;
}
const reading = (open) => async () => {
  let count = 0;
  for await (const _ of open()) count++;
  return count;
};

/** In a handler, whose context the call is given. */
const inRun = (send) => async () => {
  const handler = new Observer({ timeout: 30_000 });
  const task = async (context) => await (await send(URL, context)).json();
  return await calling(() => handler.run(task))();
};

const { signal } = new AbortController();
const CASES = {
  mock: fetching(fetch),
  ky: fetching(ky.create({ fetch })),
  ofetch: calling(() => ofetch(URL, { timeout: 30_000, responseType: "json" })),
  sentinel: fetching(createFetch({ fetch })),
  kySignal: fetching(ky.create({ fetch }), { signal }),
  sentinelSignal: fetching(createFetch({ fetch }), { signal }),
  preset: fetching(createFetch({ fetch, policy: standard(), propagate: true })),
  nested: inRun(createFetch({ fetch, policy: standard(), propagate: true })),
  generator: reading(() => passingOn(numbers())),
  stream: reading(() => stream(new Observer(), numbers)),
  idleTimeout: reading(() => stream(new Observer(), numbers, { idleTimeout: 10_000 })),
};

function cpuTime() {
  const { user, system } = process.cpuUsage();
  return user + system;
}

/** Runs the case for this many µs of CPU time, and gives the share of each call or item. */
async function timeFor(budget) {
  const start = cpuTime();
  let count = 0;
  while (cpuTime() - start < budget) {
    count += await CASES[name]();
    // What it leaves to the next turn, such as finalizers, is its cost too.
    await new Promise((resolve) => setTimeout(resolve));
  }
  return (cpuTime() - start) / count;
}

// Until the compilers, whose threads count too, have done their work.
await timeFor(1_200_000);
console.log(await timeFor(400_000));
process.exit(0);
