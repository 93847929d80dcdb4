// The pages' code lies beside this file, as scripts/_doc_examples.mjs has copied it.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import process from "node:process";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

/** A service on loopback that gives its `answers` in turn, and the last for ever. */
export async function mockService(t) {
  const mock = {
    answer: (...answers) => Object.assign(mock, { answers, requests: [] }),
  };
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request;
    const seen = { method, url, headers, body: await text(request), at: performance.now() };
    response.on("close", () => seen.isClosed = true);
    mock.answers[Math.min(mock.requests.push(seen), mock.answers.length) - 1](response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  mock.url = `http://127.0.0.1:${server.address().port}`;
  return mock;
}

export const json = (status, body = {}, headers = {}) => (response) =>
  response.writeHead(status, { "content-type": "application/json", ...headers })
    .end(JSON.stringify(body));

/** Starts a page's program on a free port, and waits for it to print its address. */
export async function start(t, file, env) {
  const child = spawn(process.execPath, [fileURLToPath(new URL(file, import.meta.url))], {
    env: { ...process.env, PORT: "0", ...env },
  });
  t.after(() => child.kill("SIGKILL"));
  const program = { child, output: "", exited: once(child, "exit") };
  for (const pipe of [child.stdout, child.stderr]) {
    pipe.on("data", (data) => program.output += data);
  }
  const address = () => /http:\/\/127\.0\.0\.1:\d+/.exec(program.output)?.[0];
  await until(() => address() || child.exitCode !== null);
  if (!address()) throw new Error(`${file} didn't start:\n${program.output}`);
  return Object.assign(program, { url: address() });
}

/** A page's server with `maxLag: 0`, for a test of its policy that a starved machine mustn't decide. */
export function withoutLagShedding(file) {
  const copy = file.replace(/\.mjs$/, "-no-lag.mjs");
  const code = readFileSync(new URL(file, import.meta.url), "utf8");
  writeFileSync(new URL(copy, import.meta.url), code.replace("policy: requests,", "$& maxLag: 0,"));
  return copy;
}

export async function until(condition) {
  for (const begun = performance.now(); !await condition(); await sleep(20)) {
    if (performance.now() - begun > 30_000) throw new Error(`Never true: ${condition}`);
  }
}

/** The value of a series without labels. */
export async function metric(url, name) {
  const scrape = await (await fetch(`${url}/metrics`)).text();
  return Number(new RegExp(`^${name} (.*)`, "m").exec(scrape)?.[1]);
}
