// The real workerd on loopback, serving worker.mjs. Whatever that fetches goes to `upstream`.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { bundle, requireTool } from "./harness.mjs";

export const { default: program, compatibilityDate: newestDate } = requireTool("workerd");

export async function startWorkerd({ date, subjects, upstream }) {
  const folder = mkdtempSync("workerd-");
  const code = await bundle('export { default } from "./worker.mjs"', {
    platform: "browser",
    conditions: ["workerd", "worker"],
    define: { SUBJECTS: JSON.stringify(subjects) },
  });
  writeFileSync(join(folder, "worker.js"), code);
  writeFileSync(
    join(folder, "config.capnp"),
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "main", worker = (
          modules = [(name = "worker.js", esModule = embed "worker.js")],
          compatibilityDate = "${date}",
          globalOutbound = "upstream")),
        (name = "upstream", external = (address = "${upstream.host}", http = ())),
        (name = "internet", network = (allow = [])),
      ],
      sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
    );`,
  );

  const child = spawn(program, ["serve", "config.capnp", "--control-fd=3"], {
    cwd: folder,
    stdio: ["ignore", "ignore", "pipe", "pipe"],
  });
  let log = "";
  child.stderr.on("data", (chunk) => log += chunk);
  const exited = once(child, "exit");
  const [listening] = await Promise.race([
    once(child.stdio[3], "data"),
    exited.then(() => Promise.reject(new Error(`workerd exited: ${log}`))),
  ]);
  const { port } = JSON.parse(listening);

  /** Resolves to the worker's answer. Its `cancel` drops the connection. */
  function send(order) {
    const path = `/?${new URLSearchParams({ order: JSON.stringify(order) })}`;
    const request = get({ host: "127.0.0.1", port, path, agent: false });
    const answer = once(request, "response").then(async ([response]) => {
      const body = await text(response);
      return response.statusCode === 200 ? JSON.parse(body) : `status ${response.statusCode}`;
    });
    const cancel = () => (answer.catch(() => {}), request.socket.resetAndDestroy());
    return Object.assign(answer, { cancel });
  }
  return { send, stop: () => (child.kill("SIGKILL"), exited) };
}
