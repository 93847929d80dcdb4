import { Registry } from "prom-client";
import { listen } from "../../examples/demo/listen.ts";
import { metricsHandler } from "../../mod.ts";

/**
 * Starts a service that calls a dependency of its own every 25 ms, and serves its metrics.
 * `setUp({ registry, dependency })` returns the function that makes one call.
 */
export async function startService(setUp) {
  const server = await listen((_request, response) => {
    if (dependency.state !== "hung") {
      response.writeHead(dependency.state === "up" ? 200 : 500).end();
    }
  });
  const dependency = {
    state: "up",
    async call({ signal }) {
      const response = await fetch(server.url, { signal });
      await response.arrayBuffer();
      if (!response.ok) throw new Error(`The dependency answered ${response.status}`);
    },
  };
  const registry = new Registry();
  const call = setUp({ registry, dependency });
  const metrics = await listen(metricsHandler(registry));
  const calls = new Set();
  const load = setInterval(() => {
    const made = call().catch(() => {}).then(() => calls.delete(made));
    calls.add(made);
  }, 25);
  return {
    dependency,
    target: new URL(metrics.url).host,
    async close() {
      clearInterval(load);
      await Promise.all([server.close(), metrics.close()]);
      await Promise.all(calls);
    },
  };
}
