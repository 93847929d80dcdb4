import assert from "node:assert/strict";
import { constants, createSecureServer } from "node:http2";
import { test } from "node:test";
import { createFetch } from "../../../http/mod.ts";
import { errorOf } from "../../_helpers.ts";
import { selfSigned } from "../_certificate.ts";
import { listen, quickly } from "../_server.ts";

/** What makes this runtime's `fetch` speak HTTP/2 to a server with this certificate. */
async function overHttp2(cert) {
  if (globalThis.Bun) return [fetch, { protocol: "http2", tls: { rejectUnauthorized: false } }];
  if (globalThis.Deno) return [fetch, { client: Deno.createHttpClient({ caCerts: [cert] }) }];
  const undici = await import("undici");
  const connect = { rejectUnauthorized: false };
  return [undici.fetch, { dispatcher: new undici.Agent({ allowH2: true, connect }) }];
}

for (const [code, attempts] of [["NGHTTP2_REFUSED_STREAM", 3], ["NGHTTP2_INTERNAL_ERROR", 1]]) {
  test(`with retryUnprocessed, a POST that ends in ${code} has ${attempts} attempts`, async () => {
    const identity = selfSigned();
    const { url, close } = await listen(
      createSecureServer(identity).on("sessionError", () => {})
        .on("stream", (stream) => stream.on("error", () => {}).close(constants[code])),
    );
    const [send, init] = await overHttp2(identity.cert);
    let count = 0;
    const fetch = (...call) => (count++, send(...call));
    const post = createFetch({ fetch, policy: quickly(), retryUnprocessed: true });

    const error = await errorOf(
      post(url.replace("http", "https"), { method: "POST", body: "x", ...init }),
    );

    init.client?.close();
    await Promise.all([init.dispatcher?.destroy(), close()]);
    assert.equal(count, attempts, String(error.cause ?? error));
  });
}
