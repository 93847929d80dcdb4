// Real redis-servers on free loopback ports, and the two clients.

import { Cluster, Redis } from "ioredis";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { createClient, createCluster } from "redis";

export const HOST = "127.0.0.1";
export const CLIENTS = ["node-redis", "ioredis"];

export const missing = spawnSync("redis-server", ["--version"]).status === 0
  ? undefined
  : "redis-server is not on the PATH. On Debian or Ubuntu: apt-get install redis-server";

const ignore = () => {};

// Deno's `child.kill` delivers only the first signal.
function sendSignal(child, signal) {
  try {
    process.kill(child.pid, signal);
  } catch (error) {
    if (error.code !== "ESRCH") throw error;
  }
}

const running = new Set();
process.on("exit", () => running.forEach((child) => sendSignal(child, "SIGKILL")));

/** Spawns a process that doesn't outlive this one. */
export function spawnChild(command, args, options) {
  const child = spawn(command, args, { stdio: ["ignore", "pipe", "inherit"], ...options });
  running.add(child);
  child.on("exit", () => running.delete(child));
  return child;
}

export async function killChild(child) {
  if (!running.has(child)) return;
  sendSignal(child, "SIGKILL");
  await once(child, "exit");
}

async function freePort() {
  const server = createServer().listen(0, HOST);
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

export async function startServer({ cluster = false } = {}) {
  // Another process may take a free port before the server does.
  for (let tries = 1;; tries++) {
    const [port, busPort] = [await freePort(), await freePort()];
    const dir = mkdtempSync(join(tmpdir(), "sentinel-redis-"));
    const args = ["--bind", HOST, "--port", `${port}`, "--save", "", "--dir", dir];
    if (cluster) args.push("--cluster-enabled", "yes", "--cluster-port", `${busPort}`);
    let child;
    const server = {
      port,
      busPort,
      start: () =>
        new Promise((resolve, reject) => {
          let log = "";
          child = spawnChild("redis-server", args);
          child.stdout.on("data", (text) => /Ready to accept/.test(log += text) && resolve());
          child.on("error", reject).on("exit", () => reject(new Error(`redis-server: ${log}`)));
        }),
      kill: () => killChild(child),
      freeze: () => sendSignal(child, "SIGSTOP"),
      thaw: () => sendSignal(child, "SIGCONT"),
      close: () => killChild(child).then(() => rmSync(dir, { recursive: true, force: true })),
    };
    try {
      await server.start();
      return server;
    } catch (error) {
      rmSync(dir, { recursive: true, force: true });
      if (tries === 3) throw error;
    }
  }
}

/** Waits for the socket to close, so that ioredis's timer doesn't outlast the test. */
async function closeIoredis(client) {
  const { stream } = client;
  const closed = stream?.destroyed === false && once(stream, "close").catch(ignore);
  client.disconnect();
  stream?.destroy();
  await closed;
}

/** Connects a client that reconnects quickly. Resolves to it and a function that closes it. */
export async function connect(kind, port, { cluster = false, ...options } = {}) {
  if (kind === "ioredis") {
    const client = cluster
      ? new Cluster([{ host: HOST, port }], { lazyConnect: true, ...options })
      : new Redis({ host: HOST, port, lazyConnect: true, retryStrategy: () => 50, ...options });
    await client.on("error", ignore).connect();
    return { client, close: () => closeIoredis(client) };
  }
  const socket = { host: HOST, port, reconnectStrategy: () => 50 };
  const client = cluster
    ? createCluster({ rootNodes: [{ socket }], ...options })
    : createClient({ socket, ...options });
  await client.on("error", ignore).connect();
  return { client, close: () => client.isOpen && client.destroy() };
}
