// A gateway that calls a service, which calls a backend four times for each request.

import type { IncomingMessage } from "node:http";
import { createFetch } from "../../http/mod.ts";
import { type Hooks, Observer, type ObserverConfig } from "../../mod.ts";
import { contextOf, middleware, responseFor, type ServerOptions } from "../../server/mod.ts";
import { listen, type Listening } from "./listen.ts";
import { WorkerPool } from "./worker_pool.ts";

export const CALLS_PER_REQUEST = 4;
export const PATIENCE_MS = 1_500;

export interface SystemOptions {
  /** Without, the three use plain `fetch` and plain servers. */
  readonly withSentinel: boolean;
  readonly hooks?: Hooks;
  /** Changes to the service's client of the backend. */
  readonly backendConfig?: ObserverConfig;
  readonly isBackendHung?: () => boolean;
}

export interface System extends Listening {
  readonly pool: WorkerPool;
  readonly observers: readonly Observer[];
}

type Call = (url: string, request: IncomingMessage) => Promise<number>;

export async function startSystem(options: SystemOptions): Promise<System> {
  const { withSentinel, hooks, backendConfig, isBackendHung } = options;
  const observers: Observer[] = [];
  const observer = (namespace: string, config: ObserverConfig) =>
    observers[observers.push(new Observer({ namespace, hooks, ...config })) - 1];

  function client(namespace: string, config?: ObserverConfig): Call {
    if (!withSentinel) return (url) => statusOf(fetch(url));
    const policy = observer(namespace, { preset: "standard", ...config });
    const call = createFetch({ policy, propagate: true });
    return (url, request) => statusOf(call(url, contextOf(request)));
  }

  function server(
    guardOptions: ServerOptions<[IncomingMessage]>,
    handle: (request: IncomingMessage) => Promise<number>,
  ): Promise<Listening> {
    const guard = withSentinel ? middleware<IncomingMessage>(guardOptions) : undefined;
    return listen((request, response) => {
      const next = async () => {
        const status = await handle(request).catch((error) => responseFor(error)?.status ?? 502);
        if (!response.headersSent) response.writeHead(status).end();
      };
      if (guard) guard(request, response, next);
      else next();
    });
  }

  const pool = new WorkerPool();
  const backend = await server({ trust: true }, async () => {
    await (isBackendHung?.() ? new Promise(() => {}) : pool.work());
    return 200;
  });

  const callBackend = client("backend", backendConfig);
  const service = await server({ trust: true }, async (request) => {
    const calls = Array.from(
      { length: CALLS_PER_REQUEST },
      () => callBackend(backend.url, request),
    );
    return Math.max(...await Promise.all(calls));
  });

  const callService = client("service");
  const gateway = await server({
    policy: observer("gateway", { adaptiveLimiter: { minLimit: 10 }, fair: true }),
    deadline: PATIENCE_MS,
    priority: ({ url }) => url === "/checkout" ? "high" : "normal",
    key: ({ headers }) => headers["x-tenant"] as string | undefined,
  }, (request) => callService(service.url, request));

  const close = async () => {
    pool.close();
    await Promise.all([gateway, service, backend].map((each) => each.close()));
  };
  return { url: gateway.url, pool, observers, close };
}

async function statusOf(call: Promise<Response>): Promise<number> {
  const response = await call;
  await response.arrayBuffer();
  return response.status;
}
