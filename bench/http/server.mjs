// Answers /BYTES with that many, as fast as they are taken. It prints its port, and exits when its
// input closes.

import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer } from "node:http";
import process from "node:process";

const CHUNK = Buffer.alloc(1_000_000, "x");

const server = createServer(async (request, response) => {
  const bytes = Number(request.url.slice(1));
  response.writeHead(200, { "content-length": bytes });
  for (let sent = 0; sent < bytes; sent += CHUNK.length) {
    if (!response.write(CHUNK.subarray(0, bytes - sent))) await once(response, "drain");
  }
  response.end();
}).listen(0, "127.0.0.1", () => console.log(String(server.address().port)));

process.stdin.on("end", () => process.exit()).resume();
