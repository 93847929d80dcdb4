import { Observer, type ObserverConfig, RejectedError } from "../../mod.ts";
import { callService } from "./client.ts";
import { listen } from "./listen.ts";
import { type Column, offer, printConfig, printTable, quantile } from "./report.ts";
import { CAPACITY, WORK_MS, WorkerPool } from "./worker_pool.ts";

const SECONDS = 5;
const RATE = 2 * CAPACITY;

const UNLIMITED: ObserverConfig = { timeout: 500 };
const LIMITED: ObserverConfig = { ...UNLIMITED, adaptiveLimiter: {} };

/** Offers a service twice what it can do, without and with an AdaptiveLimiter. */
export async function overload(): Promise<void> {
  console.log(
    `\n2. Overload: ${RATE} calls a second for ${SECONDS} s, ` +
      `to a service that can do ${CAPACITY}, in ${WORK_MS} ms each.\n`,
  );
  printConfig(LIMITED);
  printTable({
    "timeout only": await measure(UNLIMITED),
    "adaptiveLimiter": await measure(LIMITED),
  });
}

async function measure(config: ObserverConfig): Promise<Column> {
  const pool = new WorkerPool();
  const service = await listen((_, response) => pool.work().then(() => response.end("200")));
  const observer = new Observer(config);
  let refused = 0;
  const results = await offer(RATE * SECONDS, 1_000 / RATE, async () => {
    try {
      await observer.run(({ signal }) => callService(service.url, signal));
    } catch (error) {
      if (error instanceof RejectedError) refused++;
      throw error;
    }
  });
  pool.close();
  await service.close();

  const served = results.filter(({ ok }) => ok);
  return {
    "answered in time": `${served.length}`,
    "refused unsent": `${refused}`,
    "sent in vain": `${results.length - served.length - refused}`,
    "median time of answers": quantile(served, 0.5),
    "longest service queue": `${pool.longestQueue}`,
  };
}
