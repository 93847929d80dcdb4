// Real PostgreSQL servers on free loopback ports. The tests of the guide get a copy of this file.

import { execFile, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { promisify } from "node:util";

const HOST = "127.0.0.1";
const DEBIAN = "/usr/lib/postgresql";

/** Debian keeps the server's programs off the PATH. */
export function postgresProgram(name) {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => b - a) : [];
  return versions.map((version) => join(DEBIAN, version, "bin", name)).find(existsSync) ?? name;
}

export const missing = spawnSync(postgresProgram("postgres"), ["--version"]).status === 0
  ? undefined
  : "PostgreSQL is not installed. On Debian or Ubuntu: apt-get install postgresql";

/** PostgreSQL won't run as root. */
function command(name, args) {
  const program = postgresProgram(name);
  if (process.getuid?.() !== 0) return [program, args];
  return ["setpriv", ["--reuid=65534", "--regid=65534", "--clear-groups", program, ...args]];
}

async function freePort() {
  const server = createServer().listen(0, HOST);
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

export async function startPostgres(settings = {}) {
  const cwd = mkdtempSync(join(tmpdir(), "sentinel-postgres-"));
  chmodSync(cwd, 0o777);
  const init = ["-D", "data", "--username=test", "--auth=trust", "--no-locale", "--no-sync"];
  await promisify(execFile)(...command("initdb", init), { cwd });

  let child;
  const isRunning = () => child.exitCode === null && child.signalCode === null;
  const quit = () => isRunning() && process.kill(child.pid, "SIGQUIT");
  const server = {
    start: () =>
      new Promise((resolve, reject) => {
        const options = Object.entries({
          port: server.port,
          listen_addresses: HOST,
          unix_socket_directories: "",
          fsync: "off",
          deadlock_timeout: "50ms",
          ...settings,
        }).map(([name, value]) => `--${name}=${value}`);
        let log = "";
        const stdio = ["ignore", "ignore", "pipe"];
        child = spawn(...command("postgres", ["-D", "data", ...options]), { cwd, stdio });
        child.stderr.on("data", (text) => {
          if (/ready to accept/.test(log = log.slice(-2_000) + text)) resolve();
        });
        child.on("error", reject).on("exit", () => reject(new Error(`postgres: ${log}`)));
      }),
    /** SIGINT is a fast shutdown, as in a restart, and SIGQUIT is as good as a crash. */
    async stop(signal = "SIGINT") {
      if (!isRunning()) return;
      process.kill(child.pid, signal);
      await once(child, "exit");
    },
    async close() {
      process.off("exit", quit);
      await server.stop("SIGQUIT");
      rmSync(cwd, { recursive: true, force: true });
    },
  };
  process.on("exit", quit);
  // Another process may take a free port before the server does.
  for (let tries = 1;; tries++) {
    server.port = await freePort();
    server.url = `postgres://test:test@${HOST}:${server.port}/postgres?sslmode=disable`;
    try {
      await server.start();
      return server;
    } catch (error) {
      if (tries < 3) continue;
      await server.close();
      throw error;
    }
  }
}
