// A copy of the tree with the mutants' switches in it, whose tests run on Bun, the quickest to start.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { env, resolveCommand, root, scratchFolder } from "../_project.mjs";
import { WITHOUT_MEMORY_TESTS } from "../_suite.mjs";

const running = new Set();
process.on("exit", () => running.forEach(killGroup));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

// The group, since a mutant that spins may do so in a child of the test.
function killGroup(child) {
  try {
    process.kill(-child.pid, "SIGKILL");
  } catch {
    child.kill("SIGKILL");
  }
}

export class Sandbox {
  #folder = scratchFolder();
  #runs = 0;

  constructor(files) {
    for (const name of readdirSync(root)) {
      if (/^(\.|(node_modules|dist|tools)$)/.test(name)) continue;
      cpSync(join(root, name), join(this.#folder, name), { recursive: true });
    }
    for (const { name, content } of files) writeFileSync(join(this.#folder, name), content);
    const preload = (name) => `preload = ["./scripts/mutation/${name}.mjs"]\n`;
    const settings = `${preload("_every_process")}[test]\n${preload("_every_test")}`;
    writeFileSync(join(this.#folder, "bunfig.toml"), settings);
  }

  /** Runs a file unmutated. Each test that passes has its name, its time and the mutants it reached. */
  async survey(file) {
    const [junit, notes] = ["xml", "log"].map((end) =>
      join(this.#folder, `${++this.#runs}.${end}`)
    );
    const flags = [
      "--timeout=60000",
      "--reporter=junit",
      `--reporter-outfile=${junit}`,
      ...WITHOUT_MEMORY_TESTS,
    ];
    const { ms, passed } = await this.#bun(file, flags, { SENTINEL_REACHED: notes }, 600_000);

    const reached = {};
    for (const line of take(notes).split("\n").filter(Boolean)) {
      const [test, ids] = JSON.parse(line);
      reached[test] = [...reached[test] ?? [], ...ids];
    }
    const cases = take(junit).split("<testcase ").slice(1).filter((xml) => !/<skipped\b/.test(xml));
    const tests = cases.map((xml, i) => ({
      name: unescapeXml(/\bname="([^"]*)"/.exec(xml)[1]),
      ms: Number(/\btime="([^"]*)"/.exec(xml)?.[1] ?? 0) * 1000,
      reached: new Set(reached[i]),
      failed: /<(failure|error)\b/.test(xml),
    }));
    return {
      file,
      passed,
      startMs: Math.max(50, ms - tests.reduce((sum, test) => sum + test.ms, 0)),
      reachedLoading: new Set(reached.loading),
      tests: tests.filter((test) => !test.failed),
    };
  }

  /**
   * Runs some tests of a surveyed file, with a mutant or none, up to the first failure. Resolves to
   * undefined if they pass, else to whether time ran out and the tests that are to blame.
   */
  async try({ file, startMs }, tests, mutant) {
    const patience = (ms) => Math.ceil(1_000 + 4 * ms);
    const names = tests.map(({ name }) => name.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&"));
    const flags = [
      "--bail",
      `--timeout=${patience(Math.max(...tests.map(({ ms }) => ms)))}`,
      `--test-name-pattern=(^| )(${names.join("|")})$`,
    ];
    const limit = patience(tests.reduce((sum, { ms }) => sum + ms, startMs));
    const active = mutant && { __STRYKER_ACTIVE_MUTANT__: mutant.id };
    const { passed, killed, output } = await this.#bun(file, flags, active, limit);
    if (passed) return undefined;
    const failed = /^\(fail\) (.*?)( \[[\d.]+m?s\])?$/m.exec(output)?.[1];
    const blamed = tests.filter(({ name }) => failed?.endsWith(name));
    return {
      timedOut: killed || /timed out after \d+ms/.test(output),
      blamed: blamed.length > 0 ? blamed : tests,
    };
  }

  async #bun(file, flags, extra, limit) {
    const start = performance.now();
    const child = spawn(...resolveCommand(["bun", "test", ...flags, `./${file}`]), {
      cwd: this.#folder,
      env: { ...env, NO_COLOR: "1", ...extra },
      stdio: ["ignore", "ignore", "pipe"],
      detached: true,
    });
    running.add(child);
    let output = "";
    let killed = false;
    child.stderr.on("data", (text) => output = (output + text).slice(-100_000));
    const timer = setTimeout(() => (killed = true, killGroup(child)), limit);
    child.on("exit", () => killGroup(child));
    const [status] = await once(child, "close");
    clearTimeout(timer);
    running.delete(child);
    return { passed: status === 0, killed, output, ms: performance.now() - start };
  }
}

function take(path) {
  const text = existsSync(path) ? readFileSync(path, "utf8") : "";
  rmSync(path, { force: true });
  return text;
}

const ENTITIES = { lt: "<", gt: ">", amp: "&", quot: '"', apos: "'" };
const unescapeXml = (text) =>
  text.replace(/&#?(\w+);/g, (_, name) => ENTITIES[name] ?? String.fromCodePoint(Number(name)));
