import { Buffer } from "node:buffer";
import { createServer } from "node:http";
import { Retry } from "../../retry/mod.ts";
import { delay } from "../_helpers.ts";

/** Two retries without a wait. */
export const quickly = (options = {}) => new Retry({ retryStrategy: () => 0, ...options });

/** Starts a server on loopback, and keeps track of its open sockets. */
export async function listen(server, port = 0) {
  const sockets = new Set();
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket)).on("error", () => {});
  });
  await new Promise((resolve) => server.listen(port, "127.0.0.1", resolve));
  const close = () => {
    for (const socket of sockets) socket.destroy();
    return new Promise((resolve) => server.close(resolve));
  };
  return { url: `http://127.0.0.1:${server.address().port}/`, sockets, close };
}

/**
 * Runs `body` with a server that gives the answers in turn, and the last for ever. An answer is a
 * status or a function of the response. `requests` has what arrived.
 */
export async function withServer(answers, body) {
  const requests = [];
  const server = await listen(createServer((request, response) => {
    const chunks = [];
    request.on("data", (chunk) => chunks.push(chunk)).on("end", () => {
      const { method, url, headers } = request;
      const seen = { method, url, headers, body: Buffer.concat(chunks), at: performance.now() };
      response.on("close", () => seen.isClosed = true);
      // Bun resends by itself when a connection that it reused is reset.
      response.setHeader("connection", "close");
      const count = requests.push(seen);
      const answer = answers[Math.min(count, answers.length) - 1];
      if (typeof answer === "function") answer(response, request);
      else response.writeHead(answer).end(`answer ${count}`);
    });
  }));
  try {
    await body({ ...server, requests });
  } finally {
    await server.close();
  }
}

export const reset = (_response, request) => request.socket.destroy();
export const stall = () => {};
export const endless = (status) => (response) => response.writeHead(status).write("and so on");
export const withHeaders = (status, headers) => (response) =>
  response.writeHead(status, headers).end();

/** The address of a server that has just been closed. */
export async function deadUrl() {
  const { url, close } = await listen(createServer());
  await close();
  return url;
}

/** The status of a response, once its body is read. */
export async function statusOf(responding) {
  const response = await responding;
  await response.arrayBuffer();
  return response.status;
}

export async function until(condition) {
  for (const start = performance.now(); !condition(); await delay(5)) {
    if (performance.now() - start > 20_000) throw new Error(`Never true: ${condition}`);
  }
}

/** A policy that only notes what its task is told, and what it throws. */
export function spy() {
  const errors = [];
  const keys = [];
  const run = async (task, options) => {
    keys.push(options.key);
    try {
      return await task(options);
    } catch (error) {
      errors.push(error);
      throw error;
    }
  };
  return { errors, keys, run };
}

/** For tests whose `fetch` is a stub. */
export const NOWHERE = "http://sentinel.invalid/";

/**
 * A `fetch` that gives the answers in turn, and the last for ever. An answer is a status, a status
 * and headers, or a function that makes the response. `times` has when it was called.
 */
export function stub(...answers) {
  const start = Date.now();
  const fetch = async (input, init) => {
    const count = fetch.times.push(Date.now() - start);
    const answer = answers[Math.min(count, answers.length) - 1];
    if (typeof answer === "function") return await answer(input, init);
    const [status, headers] = [answer].flat();
    return new Response(null, { status, headers });
  };
  fetch.times = [];
  return fetch;
}

/**
 * Sends the headers and a part of the body, and then resets the connection. After `Connection: close`
 * Node's own fetch would take that for the end of the body.
 */
export const cut = (response, request) =>
  response.writeHead(200, { connection: "keep-alive" })
    .write("part", () => setTimeout(reset, 30, response, request));
