import { setTimeout as delay } from "node:timers/promises";
import { callService, createObserver } from "./client.ts";
import { FAULTS, HANG_MS, startFlakyService } from "./flaky_service.ts";
import { serveMetrics } from "./metrics_server.ts";

const CALLS = 400;
const GAP_MS = 5;

/** Sends the same load without and with an observer, and prints the outcome and the metrics. */
export async function compare(): Promise<void> {
  const [error, hang, reset] = [FAULTS.error, FAULTS.hang, FAULTS.reset].map((n) => `${n * 100}%`);
  console.log(
    `${CALLS} calls to a service that answers ${error} with a 503, resets ${reset}, ` +
      `and hangs for ${HANG_MS} ms on ${hang}.\n`,
  );

  const observer = createObserver();
  const plain = await measure((url) => callService(url));
  const observed = await measure((url) => observer.run(({ signal }) => callService(url, signal)));

  printRow("", "plain fetch", "with an Observer");
  for (const name in plain) printRow(name, plain[name], observed[name]);

  const metrics = await serveMetrics(observer);
  const scraped = await callService(`${metrics.url}/metrics`);
  await metrics.close();
  console.log(`\nScraped from ${metrics.url}/metrics:\n`);
  console.log(scraped.split("\n").filter((line) => /^\w/.test(line)).join("\n"));
}

/** Starts calls at a steady rate, whether or not the earlier ones have ended. */
async function measure(call: (url: string) => Promise<unknown>): Promise<Record<string, string>> {
  const service = await startFlakyService();
  const results = await Promise.all(Array.from({ length: CALLS }, async (_, i) => {
    await delay(i * GAP_MS);
    const start = performance.now();
    const ok = await call(service.url).then(() => true, () => false);
    return { ok, ms: performance.now() - start };
  }));
  await service.close();

  const succeeded = results.filter(({ ok }) => ok).length;
  const times = results.map(({ ms }) => ms).sort((a, b) => a - b);
  const quantile = (q: number) => `${Math.round(times[Math.ceil(q * CALLS) - 1])} ms`;
  return {
    "succeeded": `${succeeded}`,
    "failed": `${CALLS - succeeded}`,
    "median latency": quantile(0.5),
    "p99 latency": quantile(0.99),
    "requests served": `${service.requests}`,
  };
}

function printRow(name: string, plain: string, observed: string): void {
  console.log(name.padEnd(16) + plain.padStart(12) + observed.padStart(19));
}
