// The real clients. Each is loaded when it is first used, since loading one takes a while.

import { once } from "node:events";
import process from "node:process";
import { HOST } from "./_server.ts";
import { startBridge } from "./_upstash_bridge.ts";

const ignore = () => {};
const isBun = "Bun" in globalThis;

/** The clients that run the whole contract. */
export const CLIENTS = ["node-redis", "ioredis", "iovalkey", "upstash", ...isBun ? ["bun"] : []];

/** What doesn't depend on the client is tested with one for each runtime, or with REDIS_CLIENT. */
export const USUAL_CLIENT = process.env.REDIS_CLIENT ??
  (isBun ? "bun" : "Deno" in globalThis ? "node-redis" : "ioredis");

async function nodeRedis({ createClient, createCluster }, port, { cluster, ...options }) {
  const socket = { host: HOST, port, reconnectStrategy: () => 50 };
  const client = cluster
    ? createCluster({ rootNodes: [{ socket }], ...options })
    : createClient({ socket, ...options });
  await client.on("error", ignore).connect();
  return {
    client,
    close: () => client.isOpen && (client.destroy ?? client.disconnect).call(client),
  };
}

async function ioredis({ Cluster, Redis }, port, { cluster, ...options }) {
  const client = cluster
    ? new Cluster([{ host: HOST, port }], { lazyConnect: true, ...options })
    : new Redis({ host: HOST, port, lazyConnect: true, retryStrategy: () => 50, ...options });
  await client.on("error", ignore).connect();
  // It waits for the socket to close, so that the client's timer doesn't outlast the test.
  async function close() {
    const { stream } = client;
    const closed = stream?.destroyed === false && once(stream, "close").catch(ignore);
    client.disconnect();
    stream?.destroy();
    await closed;
  }
  return { client, close };
}

const CONNECT = {
  "node-redis": async (...given) => nodeRedis(await import("redis"), ...given),
  "node-redis 4": async (...given) => nodeRedis(await import("redis4"), ...given),
  ioredis: async (...given) => ioredis(await import("ioredis"), ...given),
  iovalkey: async (...given) => ioredis(await import("iovalkey"), ...given),

  async upstash(port, options) {
    const { Redis } = await import("@upstash/redis");
    const behind = await connect("ioredis", port);
    const { url, close } = await startBridge(behind.client, HOST);
    const client = new Redis({
      url,
      token: "none",
      enableTelemetry: false,
      retry: false,
      ...options,
    });
    return { client, close: () => (close(), behind.close()) };
  },

  async bun(port, options) {
    const client = new globalThis.Bun.RedisClient(`redis://${HOST}:${port}`, options);
    await client.connect();
    return { client, close: () => client.close() };
  },
};

/** Connects a client that reconnects quickly. Resolves to it and a function that closes it. */
export function connect(kind, port, options = {}) {
  return CONNECT[kind](port, options);
}
