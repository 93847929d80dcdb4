import { Registry } from "prom-client";
import { metricsHandler, type Observer } from "../../mod.ts";
import { listen, type Listening } from "./listen.ts";

/** Serves the observer's metrics at /metrics. */
export function serveMetrics(observer: Observer, port = 0): Promise<Listening> {
  const registry = new Registry();
  observer.register(registry);
  // Deno.serve and Bun.serve take this handler as it is.
  const handler = metricsHandler(registry);
  return listen(async (request, response) => {
    if (request.url !== "/metrics") return void response.writeHead(404).end();
    const answer = await handler(new Request("http://127.0.0.1/metrics"));
    response.writeHead(answer.status, Object.fromEntries(answer.headers)).end(await answer.text());
  }, port);
}
