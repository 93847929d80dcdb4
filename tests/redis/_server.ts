// Real redis-servers on free loopback ports.

import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";

export const HOST = "127.0.0.1";

export const missing = spawnSync("redis-server", ["--version"]).status === 0
  ? undefined
  : "redis-server is not on the PATH. On Debian or Ubuntu: apt-get install redis-server";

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
