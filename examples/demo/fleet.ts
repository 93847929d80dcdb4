import { callService } from "./client.ts";
import { type Column, offer, printTable, quantile } from "./report.ts";
import { CALLS_PER_REQUEST, PATIENCE_MS, startSystem } from "./system.ts";
import { CAPACITY } from "./worker_pool.ts";

const SECONDS = 6;
const REQUESTS_PER_SECOND = CAPACITY / CALLS_PER_REQUEST;
const RATE = 3 * REQUESTS_PER_SECOND;

/** Offers a gateway three times what its backend can do, without and with the standard set-up. */
export async function fleet(): Promise<void> {
  console.log(`
3. A system: ${RATE} requests a second for ${SECONDS} s, to a gateway that calls a service, which calls a
backend ${CALLS_PER_REQUEST} times. That can serve ${REQUESTS_PER_SECOND} requests a second. Users wait ${PATIENCE_MS} ms, and one in ten checks out.

  each client:   createFetch({ policy: new Observer({ preset: "standard" }), propagate: true })
  inner servers: { trust: true }
  the gateway:   { deadline, priority }
`);
  printTable({ "plain": await measure(false), "with Sentinel": await measure(true) });
}

async function measure(withSentinel: boolean): Promise<Column> {
  const system = await startSystem({ withSentinel });
  const isCheckout = (i: number) => i % 10 === 0;
  const results = await offer(RATE * SECONDS, 1_000 / RATE, (i) => {
    const url = system.url + (isCheckout(i) ? "/checkout" : "/browse");
    return callService(url, AbortSignal.timeout(PATIENCE_MS));
  });
  await system.close();

  const served = results.filter(({ ok }) => ok);
  const checkouts = results.filter((_, i) => isCheckout(i));
  return {
    "served in time": `${served.length}`,
    "checkouts served": `${checkouts.filter(({ ok }) => ok).length} of ${checkouts.length}`,
    "median time served": quantile(served, 0.5),
    "longest backend queue": `${system.pool.longestQueue}`,
  };
}
