import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync } from "node:fs";
import process from "node:process";
import { json } from "node:stream/consumers";
import { test } from "node:test";
import { assertPlayed, bundle, startUpstream } from "./harness.mjs";

const installed = spawnSync("chromium", ["--version"]).status === 0;
const options = { skip: !installed && "needs chromium", timeout: 120_000 };

const PAGE = `<!doctype html>
<script>onerror = (error) => fetch("/report", { method: "POST", body: JSON.stringify({ error }) })</script>
<script type="module" src="/page.js"></script>`;

/** Opens page.mjs, served with these headers, and resolves to its report. */
async function open(t, headers) {
  const script = await bundle('import "./page.mjs"', { platform: "browser" });
  let onReport;
  const reported = new Promise((resolve) => onReport = resolve);
  const upstream = await startUpstream({
    "/": (_, response) =>
      response.writeHead(200, { "content-type": "text/html", ...headers }).end(PAGE),
    "/page.js": (_, response) =>
      response.writeHead(200, { "content-type": "text/javascript" }).end(script),
    "/report": (request, response) => onReport(json(request).finally(() => response.end())),
  });
  t.after(upstream.close);

  const browser = spawn("chromium", [
    // Its sandbox refuses to start as root, and it opens only this page.
    ...["--headless", "--no-sandbox", "--disable-gpu", "--no-first-run"],
    `--user-data-dir=${mkdtempSync("chromium-")}`,
    // No outside network: no name resolves, and all but loopback goes to a proxy that serves nothing.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    `--proxy-server=${upstream.url}`,
    ...["--disable-background-networking", "--disable-component-update"],
    "--disable-features=MediaRouter,DialMediaRouteProvider",
    upstream.url,
  ], { stdio: ["ignore", "ignore", "pipe"], detached: true });
  let log = "";
  browser.stderr.on("data", (text) => log += text);
  const exited = once(browser, "exit");
  t.after(() => {
    if (browser.exitCode === null) process.kill(-browser.pid, "SIGKILL");
    return exited;
  });

  const report = await Promise.race([
    reported,
    exited.then(() => ({ error: `It exited: ${log}` })),
  ]);
  assert.equal(report.error, undefined);
  return report;
}

test(
  "an ordinary page runs the scenes, and is told why it has no SharedSemaphore",
  options,
  async (t) => {
    const { scenes, shared } = await open(t, {});

    assertPlayed(scenes);
    assert.match(shared, /Cannot create SharedSemaphore: .*cross-origin isolat/);
  },
);

test("an isolated page has a SharedSemaphore", options, async (t) => {
  const { shared } = await open(t, {
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-embedder-policy": "require-corp",
  });

  assert.equal(shared, "first,second");
});
