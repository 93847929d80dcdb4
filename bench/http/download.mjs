// One download in a process of its own: download.mjs BUILD URL native|streamed. It prints JSON.

import process from "node:process";
import { pathToFileURL } from "node:url";

const GB = 1e9;
const WARM_UP = 1e8;
const PAUSE = 1_000;

const [build, url, way] = process.argv.slice(2);
const { createFetch } = await import(pathToFileURL(`${build}/http/mod.js`));
const send = way === "native" ? fetch : createFetch({ until: "streamed", idleTimeout: 30_000 });

let peak = 0;
const sample = () => peak = Math.max(peak, process.memoryUsage.rss());

/** Reads that many bytes, and gives the ms that it took. `onPercent` is awaited, and not timed. */
async function download(bytes, onPercent) {
  let start = performance.now();
  const reader = (await send(`${url}${bytes}`)).body.getReader();
  let received = 0;
  let percent = 0;
  for (let next = await reader.read(); !next.done; next = await reader.read()) {
    received += next.value.length;
    if (received < (percent + 1) * bytes / 100) continue;
    const pausedAt = performance.now();
    await onPercent(++percent);
    start += performance.now() - pausedAt;
  }
  if (received !== bytes) throw new Error(`Got ${received} of ${bytes} bytes`);
  return performance.now() - start;
}

await download(WARM_UP, sample);
const before = peak;
const ms = await download(GB, async (percent) => {
  // Without back pressure, the rest of the body would pile up meanwhile.
  if (percent === 10) await new Promise((resolve) => setTimeout(resolve, PAUSE));
  sample();
});
console.log(JSON.stringify({ megabytesASecond: GB / 1_000 / ms, growth: (peak - before) / 1e6 }));
process.exit();
