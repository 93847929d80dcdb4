import type { Observer } from "../../mod.ts";
import { callService, createObserver } from "./client.ts";
import { startFlakyService } from "./flaky_service.ts";
import { serveMetrics } from "./metrics_server.ts";

const GAP_MS = 20;
const CYCLE_MS = 120_000;
const OUTAGE_MS = 15_000;

export interface Demo {
  readonly observer: Observer;
  /** Where the metrics are. */
  readonly url: string;
  /** Starts no more calls, and waits for those under way. */
  stopLoad(): Promise<void>;
  close(): Promise<void>;
}

/** Keeps up a steady load. Every two minutes end with an outage, which opens the circuit. */
export async function serve(port: number): Promise<Demo> {
  const observer = createObserver();
  const metrics = await serveMetrics(observer, port);
  const service = await startFlakyService();

  const start = performance.now();
  const load = setInterval(() => {
    service.down = (performance.now() - start) % CYCLE_MS > CYCLE_MS - OUTAGE_MS;
    observer.tryRun(({ signal }) => callService(service.url, signal));
  }, GAP_MS);

  const stopLoad = () => {
    clearInterval(load);
    return observer.idle();
  };
  const close = async () => {
    await stopLoad();
    await Promise.all([service.close(), metrics.close()]);
  };
  return { observer, url: `${metrics.url}/metrics`, stopLoad, close };
}
