import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { listen } from "../../examples/demo/listen.ts";
import { delay } from "../_helpers.ts";

export const example = (name) =>
  fileURLToPath(new URL(`../../examples/prometheus/${name}`, import.meta.url));

export const readExample = (name) => readFileSync(example(name), "utf8");

/** The queries of each panel, by its title, with the variables given and the rest at their defaults. */
export function dashboardQueries(given = {}) {
  const { panels, templating } = JSON.parse(readExample("dashboard.json"));
  const defaults = templating.list.map((each) => [each.name, each.allValue ?? each.current?.value]);
  const values = { __rate_interval: "1m", ...Object.fromEntries(defaults), ...given };
  const fill = ({ expr }) => expr.replace(/\$\{(\w+)\}|\$(\w+)/g, (_, a, b) => values[a ?? b]);
  return Object.fromEntries(panels.map(({ title, targets }) => [title, targets.map(fill)]));
}

/** Test options that skip the test where the program is not installed. */
export function needs(program) {
  const found = spawnSync(program, ["--version"]).status === 0;
  return { skip: !found && `needs ${program}: apt-get install prometheus`, timeout: 120_000 };
}

export function promtool(args, input = "") {
  const { status, stdout, stderr } = spawnSync("promtool", args, { input, encoding: "utf8" });
  return { status, output: (stdout + stderr).trim() };
}

/** Repeats `attempt` until it stops throwing. After 45 s it throws the last error. */
export async function eventually(attempt) {
  const deadline = performance.now() + 45_000;
  while (true) {
    try {
      return await attempt();
    } catch (error) {
      if (performance.now() > deadline) throw error;
      await delay(100);
    }
  }
}

/** Runs `body` beside a Prometheus on the example's configuration, sped up and aimed at `target`. */
export function withPrometheus(target, body) {
  const config = readExample("prometheus.yml")
    .replace("127.0.0.1:9464", target)
    .replaceAll("_interval: 5s", "_interval: 500ms");
  return withPrometheusOn(config, readExample("alerts.yml"), body);
}

/** Runs `body` beside a Prometheus on this configuration, which finds these rules in alerts.yml. */
export async function withPrometheusOn(config, rules, body) {
  const folder = mkdtempSync(join(tmpdir(), "sentinel-prometheus-"));
  writeFileSync(join(folder, "prometheus.yml"), config);
  writeFileSync(join(folder, "alerts.yml"), rules);

  const reserved = await listen(() => {});
  await reserved.close();
  const server = spawn("prometheus", [
    `--config.file=${join(folder, "prometheus.yml")}`,
    `--storage.tsdb.path=${join(folder, "data")}`,
    `--web.listen-address=${new URL(reserved.url).host}`,
    "--log.level=error",
  ], { stdio: ["ignore", "inherit", "inherit"] });
  const exited = once(server, "exit");

  const api = async (path) => {
    const answer = await (await fetch(`${reserved.url}/api/v1/${path}`)).json();
    assert.equal(answer.status, "success", answer.error);
    return answer.data;
  };
  const query = async (expr) => {
    const { result } = await api(`query?${new URLSearchParams({ query: expr })}`);
    return result.map(({ value }) => Number(value[1]));
  };
  try {
    await body({ api, query });
  } finally {
    server.kill("SIGKILL");
    await exited;
    rmSync(folder, { recursive: true, force: true });
  }
}
