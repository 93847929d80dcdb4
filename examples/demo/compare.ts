import { callService, createObserver, SHOWN_CONFIG } from "./client.ts";
import { FAULTS, HANG_MS, startFlakyService } from "./flaky_service.ts";
import { serveMetrics } from "./metrics_server.ts";
import { type Column, offer, printConfig, printTable, quantile } from "./report.ts";

const CALLS = 400;
const GAP_MS = 5;

/** Sends the same load without and with an observer, and prints the outcome and the metrics. */
export async function compare(): Promise<void> {
  const [error, hang, reset] = [FAULTS.error, FAULTS.hang, FAULTS.reset].map((n) => `${n * 100}%`);
  console.log(
    `1. Faults: ${CALLS} calls to a service that answers ${error} with a 503, resets ${reset}, ` +
      `and hangs for ${HANG_MS} ms on ${hang}.\n`,
  );

  printConfig(SHOWN_CONFIG);
  const observer = createObserver();
  const plain = await measure((url) => callService(url));
  const observed = await measure((url) => observer.run(({ signal }) => callService(url, signal)));

  printTable({ "plain fetch": plain, "with an Observer": observed });

  const metrics = await serveMetrics(observer);
  const scraped = await callService(`${metrics.url}/metrics`);
  await metrics.close();
  console.log(`\nScraped from ${metrics.url}/metrics:\n`);
  console.log(scraped.split("\n").filter((line) => /^\w/.test(line)).join("\n"));
}

async function measure(call: (url: string) => Promise<unknown>): Promise<Column> {
  const service = await startFlakyService();
  const results = await offer(CALLS, GAP_MS, () => call(service.url));
  await service.close();

  const succeeded = results.filter(({ ok }) => ok).length;
  return {
    "succeeded": `${succeeded}`,
    "failed": `${CALLS - succeeded}`,
    "median latency": quantile(results, 0.5),
    "p99 latency": quantile(results, 0.99),
    "requests served": `${service.requests}`,
  };
}
