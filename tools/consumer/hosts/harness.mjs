// What the tests of the hosts share: a bundler, and a server on loopback for the scenes to call.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const requireTool = createRequire(join(process.env.SENTINEL_LOADERS, "package.json"));

/** Bundles a module that may import those of this folder. A warning is an error. */
export async function bundle(contents, options) {
  const { outputFiles, warnings } = await requireTool("esbuild").build({
    stdin: { contents, resolveDir: fileURLToPath(new URL(".", import.meta.url)) },
    ...{ bundle: true, format: "esm", write: false, logLevel: "silent" },
    ...options,
  });
  assert.deepEqual(warnings, []);
  return outputFiles[0].text;
}

/** Starts the scenes' upstream. Other paths go to `routes`, or else get a 404. */
export async function startUpstream(routes = {}) {
  const seen = new Set();
  const handlers = {
    "/fails-once": ({ url }, response) => {
      response.writeHead(seen.has(url) ? 200 : 503).end("answer");
      seen.add(url);
    },
    "/hangs-up": ({ socket }) => socket.destroy(),
    ...routes,
  };
  const server = createServer((request, response) => {
    const handler = handlers[request.url.split("?")[0]];
    if (handler === undefined) response.writeHead(404).end();
    else handler(request, response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const host = `127.0.0.1:${server.address().port}`;
  return { host, url: `http://${host}`, close: () => server.close().closeAllConnections() };
}

export function assertPlayed({ played, problems }) {
  assert.deepEqual(problems, []);
  assert.ok(played > 0);
}
