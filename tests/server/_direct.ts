// Requests that are handed straight to a guard, so that a test decides what happens in which order.

import { EventEmitter } from "node:events";
import { setImmediate } from "node:timers";

export const request = (init) => new Request("http://localhost/", init);
export const ok = () => new Response("ok");

/** Waits for all that needs no timer. */
export const settled = () => new Promise((resolve) => setImmediate(resolve));

/** A user's policy that refuses every run. */
export const refusing = (error) => ({ run: () => Promise.reject(error) });

/** How an Observer's runs have ended, and how many have not, without the zeros. */
export function outcomes(observer) {
  const snapshot = observer.snapshot();
  const names = ["successes", "failures", "cancellations", "inFlight"];
  return Object.fromEntries(names.map((name) => [name, snapshot[name]]).filter(([, n]) => n > 0));
}

/** The arguments of each `console.error` while `body` runs. */
export async function logOf(body) {
  const [{ error }, log] = [console, []];
  console.error = (...args) => log.push(args);
  try {
    await body();
    await settled();
  } finally {
    console.error = error;
  }
  return log;
}

/** A body that the test writes. */
export function tap() {
  const seen = { isCancelled: false };
  const body = new ReadableStream({
    start: (controller) => void (seen.controller = controller),
    cancel: (reason) => void Object.assign(seen, { isCancelled: true, reason }),
  });
  const write = (text) => seen.controller.enqueue(new TextEncoder().encode(text));
  write("first");
  return Object.assign(seen, { body, write });
}

/** Like node:http's, it throws at a write that comes too late. The test emits its events. */
class NodeResponse extends EventEmitter {
  statusCode = 200;
  headers = {};
  body = undefined;
  headersSent = false;
  writableEnded = false;
  destroyed = false;

  getHeaderNames() {
    return Object.keys(this.headers);
  }

  #changeHeaders(change) {
    if (this.headersSent) throw new Error("The headers have been sent");
    change();
    return this;
  }

  setHeader(name, value) {
    return this.#changeHeaders(() => this.headers[name] = value);
  }

  removeHeader(name) {
    this.#changeHeaders(() => delete this.headers[name]);
  }

  writeHead(statusCode) {
    return this.#changeHeaders(() => Object.assign(this, { statusCode, headersSent: true }));
  }

  end(body) {
    if (this.writableEnded) throw new Error("The response has ended");
    if (!this.headersSent) this.writeHead(this.statusCode);
    this.body = body instanceof Uint8Array ? new TextDecoder().decode(body) : body;
    this.writableEnded = true;
    return this;
  }

  destroy() {
    this.destroyed = true;
  }
}

/** A request and its response, as `middleware` is given them. */
export function nodePair({ socket = new EventEmitter(), ...fields } = {}) {
  const request = { headers: {}, httpVersionMajor: 1, socket, ...fields };
  return { request, response: Object.assign(new NodeResponse(), { socket }), socket };
}

/** Gives a middleware a request, and waits until it has got as far as it can. */
export async function pass(guard, next = () => {}, pair = nodePair()) {
  guard(pair.request, pair.response, () => next(pair.response, pair.request));
  await settled();
  return pair;
}

export async function emit(emitter, event) {
  emitter.emit(event);
  await settled();
}

/** A body that gives one of these texts in each turn of the loop, and throws what is no text. */
export function chunksOf(chunks, seen = {}) {
  const rest = [...chunks];
  seen.isOver = false;
  return new ReadableStream({
    async pull(controller) {
      await settled();
      const chunk = await rest.shift();
      if (typeof chunk === "string") return controller.enqueue(new TextEncoder().encode(chunk));
      seen.isOver = true;
      if (chunk !== undefined) throw chunk;
      controller.close();
    },
    cancel: () => void (seen.isOver = true),
  }, { highWaterMark: 0 });
}
