import { hasMethods } from "../../internal/check.ts";
import { messageOf } from "../../internal/errors/classes.ts";
import { type MetricsRegistry, registryOr } from "../metrics/_registry.ts";

/**
 * What the handler needs of node:http's `ServerResponse`.
 * @internal
 */
export interface NodeResponse {
  statusCode: number;
  readonly headersSent: boolean;
  setHeader(name: string, value: string): unknown;
  end(body: string): unknown;
}

/** Answers any request with a scrape, or with 500 if a metric fails to collect. */
export interface MetricsHandler {
  /** For node:http, Express and Connect. */
  (request: unknown, response: NodeResponse): Promise<void>;
  /** For a route of Fastify. */
  (request: unknown, reply: { readonly raw: NodeResponse }): Promise<Response>;
  /** For `Deno.serve`, `Bun.serve` and Workers. */
  (request: Request): Promise<Response>;
}

/**
 * Makes a handler for `Deno.serve`, `Bun.serve`, node:http or Express that answers any request with
 * a scrape of the registry, by default prom-client's own.
 *
 * ```ts
 * import { metricsHandler, Observer } from "@sentinel-ts/sentinel";
 *
 * new Observer({ namespace: "shop" }).register();
 * const response = await metricsHandler()(new Request("http://localhost/metrics"));
 * console.log((await response.text()).includes("shop_successes_total 0")); // true
 * ```
 */
export function metricsHandler(registry?: MetricsRegistry): MetricsHandler {
  const source = registryOr("create metrics handler", registry);
  return (async (_request: unknown, response?: NodeResponse) => {
    const { status, type, text } = await scrape(source);
    // Deno and Bun pass a second argument too, which is no response.
    if (response === undefined || !hasMethods(response, "setHeader", "end")) {
      return new Response(text, { status, headers: { "content-type": type } });
    }
    // Something else, such as a timeout, has answered meanwhile.
    if (response.headersSent) return;
    response.statusCode = status;
    response.setHeader("content-type", type);
    response.end(text);
  }) as MetricsHandler;
}

async function scrape(registry: MetricsRegistry) {
  try {
    return { status: 200, type: registry.contentType, text: await registry.metrics() };
  } catch (error) {
    const text = `Cannot collect metrics: ${messageOf(error)}\n`;
    return { status: 500, type: "text/plain;charset=UTF-8", text };
  }
}
