// Upstash's REST protocol in front of a redis-server, so that the real @upstash/redis can be tested.

import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";

const encode = (reply) =>
  Array.isArray(reply)
    ? reply.map(encode)
    : typeof reply === "string" && reply !== "OK"
    ? Buffer.from(reply).toString("base64")
    : reply;

/** Serves a command at `/`, and a list of them at `/pipeline`, through an ioredis client. */
export async function startBridge(redis, host) {
  const server = createServer(async (request, response) => {
    const isBase64 = request.headers["upstash-encoding"] === "base64";
    const run = (command) =>
      redis.call(...command).then(
        (result) => ({ result: isBase64 ? encode(result) : result }),
        (error) => ({ error: error.message }),
      );
    const body = await json(request).catch(() => undefined);
    if (body === undefined) return response.destroy();
    const answer = await (request.url === "/pipeline" ? Promise.all(body.map(run)) : run(body));
    response.writeHead(answer.error ? 400 : 200).end(JSON.stringify(answer));
  }).listen(0, host);
  await once(server, "listening");
  return {
    url: `http://${host}:${server.address().port}`,
    close: () => (server.closeAllConnections(), server.close()),
  };
}
