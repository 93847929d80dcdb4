// Stand-ins for what a `fetch` takes and gives, so that each runtime meets the ways of the others.

import { PassThrough } from "node:stream";
import { createFetch } from "../../http/mod.ts";
import { delay } from "../_helpers.ts";
import { NOWHERE, quickly, spy, stub } from "./_server.ts";

export const bytes = (text) => new TextEncoder().encode(text);
export const textOf = (body) => new Response(body).text();
export const streamOf = (text) => new Response(bytes(text)).body;
export const coded = (code) => Object.assign(new Error("No"), { code });
export const refused = () => new TypeError("fetch failed", { cause: coded("ECONNREFUSED") });

/** An answer for a `stub` that takes `ms`, whatever its signal says. */
export const after = (ms, answer) => (...call) => delay(ms).then(() => stub(answer)(...call));

/** A `createFetch` with two retries and no waits, over a stub whose arguments are in `calls`. */
export function mocked(answers, options) {
  const calls = [];
  const answer = stub(...answers);
  const fetch = (input, init) => (calls.push({ input, init }), answer(input, init));
  return {
    send: createFetch({ fetch, policy: quickly(), ...options }),
    calls,
    times: answer.times,
  };
}

/** The error that a policy sees for this answer, if it sees one. */
export async function errorFor(answer, options) {
  const policy = spy();
  await mocked([answer], { policy, ...options }).send(NOWHERE);
  return policy.errors[0];
}

/** A response whose body is fed by hand, and that notes what its reader does. */
export function fed(status = 200, headers = {}, type = undefined) {
  const body = { pulls: 0, isCancelled: false };
  body.stream = new ReadableStream({
    type,
    start(controller) {
      body.send = (text) => controller.enqueue(bytes(text));
      body.end = () => controller.close();
      body.fail = (error) => controller.error(error);
    },
    pull: () => void body.pulls++,
    cancel: (reason) => void Object.assign(body, { isCancelled: true, reason }),
  }, { highWaterMark: 0 });
  return Object.assign(body, { answer: () => new Response(body.stream, { status, headers }) });
}

/** An answer with a response of another make, which may hold what a real one can't. */
export const foreign = (fields) => () => ({ status: 200, headers: new Headers(), ...fields });

/** A response as node-fetch makes it, whose `stream` is a Node stream. */
export function fedByNode(status = 200) {
  const stream = new PassThrough();
  return { stream, answer: foreign({ status, body: stream }) };
}

/** A Request of a package such as undici. */
export function foreignRequest(url, { text, headers, ...fields } = {}) {
  return {
    url,
    method: "GET",
    headers: new Headers(headers),
    body: text === undefined ? null : streamOf(text),
    clone: () => foreignRequest(url, { text, headers, ...fields }),
    ...fields,
  };
}

/** A user's policy that runs its task once, and goes on with the promise of that. */
export const finishing = (finish) => ({ run: (task, options) => finish(task(options)) });

/** Runs `body` while a global has this value. */
export async function withGlobal(name, value, body) {
  const original = Object.getOwnPropertyDescriptor(globalThis, name);
  Object.defineProperty(globalThis, name, { value, configurable: true, writable: true });
  try {
    await body();
  } finally {
    if (original) Object.defineProperty(globalThis, name, original);
    else delete globalThis[name];
  }
}
