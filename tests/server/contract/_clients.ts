// Clients that do just what a test says, on one connection of HTTP/1.1 or HTTP/2 to loopback.

import { Buffer } from "node:buffer";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { deferred } from "../../_helpers.ts";

/** A response as it arrives. `begun` waits for the body's first bytes, and `ended` for its end. */
function arriving() {
  const [begun, ended] = [deferred(), deferred()];
  const seen = { status: undefined, headers: {}, body: "", isWhole: false };
  return {
    seen,
    begun: begun.promise,
    ended: ended.promise,
    add: (text) => (seen.body += text, begun.resolve()),
    end: (isWhole) => (begun.resolve(), ended.resolve({ ...seen, isWhole })),
  };
}

function http1(port) {
  const socket = connect({ port, host: "127.0.0.1", noDelay: true }).setEncoding("latin1");
  const awaited = [];
  let input = "";

  function* until(hasEnough) {
    while (!hasEnough()) yield;
  }

  function* take(length) {
    yield* until(() => input.length >= length);
    const text = input.slice(0, length);
    input = input.slice(length);
    return text;
  }

  function* line() {
    yield* until(() => input.includes("\r\n"));
    return (yield* take(input.indexOf("\r\n") + 2)).trimEnd();
  }

  function* responses() {
    for (;;) {
      const status = Number((yield* line()).split(" ")[1]);
      const { seen, add, end, method } = awaited[0];
      seen.status = status;
      for (let field; (field = yield* line());) {
        const [, name, value] = /^(.*?): *(.*)/.exec(field);
        seen.headers[name.toLowerCase()] = value;
      }
      if (method !== "HEAD" && seen.headers["transfer-encoding"]) {
        for (let size = 1; size > 0; yield* line()) {
          size = parseInt(yield* line(), 16);
          add(yield* take(size));
        }
      } else if (method !== "HEAD") add(yield* take(Number(seen.headers["content-length"] ?? 0)));
      awaited.shift();
      end(true);
    }
  }

  const parser = responses();
  socket.on("data", (text) => (input += text, parser.next())).on("error", () => {});
  const closed = new Promise((resolve) => socket.on("close", resolve));
  closed.then(() => awaited.splice(0).forEach(({ end }) => end(false)));
  return {
    closed,
    send({ method = "GET", path = "/", headers = {}, body = "", length = body.length }) {
      const fields = { host: "localhost", ...length && { "content-length": length }, ...headers };
      const lines = Object.entries(fields).map(([name, value]) => `${name}: ${value}\r\n`);
      socket.write(`${method} ${path} HTTP/1.1\r\n${lines.join("")}\r\n${body}`);
      awaited.push({ ...arriving(), method });
      return awaited.at(-1);
    },
    pause: () => socket.pause(),
    resume: () => socket.resume(),
    leave: () => socket.destroy(),
    close: () => socket.destroy(),
  };
}

/** The code with which a client resets a stream. */
const CANCEL = 8;

function http2(port) {
  const session = connectHttp2(`http://127.0.0.1:${port}`).on("error", () => {});
  const streams = [];
  return {
    closed: new Promise((resolve) => session.on("close", resolve)),
    send({ method = "GET", path = "/", headers = {}, body = "", length = body.length }) {
      const response = arriving();
      const fields = {
        ":method": method,
        ":path": path,
        ...length && { "content-length": length },
      };
      const stream = session.request({ ...fields, ...headers }, { endStream: length === 0 });
      streams.push(stream);
      if (length > 0) stream[body.length === length ? "end" : "write"](body);
      stream.on("response", ({ ":status": status, ...headers }) => {
        Object.assign(response.seen, {
          status,
          headers: Object.fromEntries(Object.entries(headers)),
        });
      });
      stream.on("data", (data) => response.add(Buffer.from(data).toString("latin1")));
      stream.on("error", () => {}).on("close", () => response.end(!stream.rstCode));
      return response;
    },
    pause: () => streams.forEach((stream) => stream.pause()),
    resume: () => streams.forEach((stream) => stream.resume()),
    // An upload that is ended would look whole, or too short.
    leave: () => streams.forEach((it) => it.writableEnded ? it.close(CANCEL) : session.destroy()),
    close: () => session.destroy(),
  };
}

export const openConnection = ({ port, isHttp2 }) => (isHttp2 ? http2 : http1)(port);

/** As much of `fetch` as the tests use, on HTTP/2 without TLS. */
export function fetchHttp2(url, { method = "GET", headers, body, signal } = {}) {
  const { origin, pathname } = new URL(url);
  const session = connectHttp2(origin).on("error", () => {});
  const stream = session.request({ ":method": method, ":path": pathname, ...headers }).end(body);
  signal?.addEventListener("abort", () => stream.close(CANCEL));
  return new Promise((resolve, reject) => {
    let controller;
    const received = new ReadableStream({ start: (given) => void (controller = given) });
    stream.on("response", ({ ":status": status, ...headers }) => {
      resolve(new Response(received, { status, headers: Object.entries(headers) }));
    });
    stream.on("data", (data) => controller.enqueue(new Uint8Array(data)));
    stream.on("error", () => {}).on("close", () => {
      const error = new Error(`The stream was reset with ${stream.rstCode}`);
      if (stream.rstCode) controller.error(error);
      else controller.close();
      reject(error);
      session.close();
    });
  });
}
