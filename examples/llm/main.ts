// npm run example:llm
// Runs client.ts against two mock services on loopback, where a minute lasts a second.

import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { listen } from "../demo/listen.ts";
import { createClient } from "./client.ts";
import { MockLlm, type Mood } from "./mock_llm.ts";

const quota = { requests: 40, tokens: 16_000, interval: 1_000 };
const [primary, secondary] = [await serve(), await serve()];
const ask = createClient({
  primary: primary.origin,
  secondary: secondary.origin,
  maxStreams: 4,
  firstTokenTimeout: 5_000,
  idleTimeout: 2_000,
});

async function serve() {
  const llm = new MockLlm(quota);
  const { url, close } = await listen(async (request, response) => {
    const { status, headers, body } = llm.answer(await text(request));
    response.writeHead(status, Object.fromEntries(headers));
    // A stream that breaks, or a client that leaves, has closed the other side by then.
    await pipeline(body!, response).catch(() => {});
  });
  return { llm, close, origin: { baseURL: url, apiKey: "none", model: "mock", quota } };
}

async function answer(onText: (text: string) => void = () => {}): Promise<void> {
  for await (const text of ask({ prompt: "word ".repeat(140), maxTokens: 400 })) onText(text);
}

console.log("Twenty callers ask without a pause.");
let isOver = false;
const callers = Promise.all(Array.from({ length: 20 }, async () => {
  while (!isOver) await answer();
}));
const { counts } = primary.llm;
const intervals = 3;
// The first interval is left out, since it has the burst.
await Promise.race([callers, sleep(quota.interval)]);
const before = { ...counts };
await Promise.race([callers, sleep(intervals * quota.interval)]);
for (const name of ["requests", "tokens"] as const) {
  const rate = Math.round((counts[name] - before[name]) / intervals);
  console.log(`  ${name} a second: ${rate}, with a quota of ${quota[name]}`);
}
isOver = true;
await callers;
console.log(`  429s: ${counts.throttled}\n  most open streams: ${counts.mostOpen}\n`);

const SCENES: [string, Mood[]][] = [
  ["It breaks before the first token", ["breaks early"]],
  ["It breaks after the first token", ["breaks late"]],
  ["It stalls after the first token", ["stalls"]],
  ["It is overloaded", ["overloaded"]],
];
for (const [scene, moods] of SCENES) {
  primary.llm.moods = moods;
  const sent = () => [primary, secondary].map(({ llm }) => llm.counts.requests);
  const [first, second] = sent();
  let got = "";
  const ending = await answer((text) => got += text).then(() => "", (error) => `, then ${error}`);
  console.log(`${scene}: "${got}"${ending}`);
  console.log(
    `  requests: ${sent()[0] - first} to the primary, ${sent()[1] - second} to the secondary`,
  );
}

await Promise.all([primary.close(), secondary.close()]);
