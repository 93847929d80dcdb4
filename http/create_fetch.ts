import * as is from "../internal/check.ts";
import { compose } from "../policy/compose.ts";
import { Timeout } from "../policy/timeout.ts";
import type { Context, Policy } from "../internal/types.ts";
import { bufferRequest, encodeForm, fits, type Payload } from "./_body.ts";
import { type Call, readCall } from "./_call.ts";
import { DEFAULT_POLICY } from "./_default_policy.ts";
import { Exchange } from "./_exchange.ts";
import type { CreateFetchOptions, Fetch, FetchInit } from "./types.ts";

const RETRY_METHODS = ["GET", "HEAD", "OPTIONS", "PUT", "DELETE"];
const RETRY_STATUSES = [408, 429, 500, 502, 503, 504];
const MAX_REPLAY_BYTES = 8 * 1024 * 1024;
const NO_POLICY = compose();

const RULES: is.Rules<CreateFetchOptions> = {
  policy: is.either(is.policy, is.func),
  fetch: is.func,
  headers: { must: "a Headers, an object or a list of pairs", isKind: is.isObject },
  userAgent: is.string,
  retryMethods: is.listOf(is.string),
  retryStatuses: is.listOf(is.wholeNumber(100, 599)),
  maxReplayBytes: is.limit(0),
};

/**
 * Makes a drop-in `fetch` that runs each request under a policy. It retries network failures,
 * timeouts and passing statuses where the request is safe to repeat, and obeys `Retry-After`. Like
 * `fetch`, it resolves with any status.
 *
 * ```ts
 * import { createFetch } from "@sentinel-ts/sentinel/http";
 *
 * const statuses = [503, 200];
 * const flaky = () => Promise.resolve(new Response(null, { status: statuses.shift() }));
 *
 * const resilientFetch = createFetch({ fetch: flaky }); // leave `fetch` out to use the network
 * const response = await resilientFetch("https://example.com/users", { timeout: 2_000 });
 * console.log(response.status); // 200
 * ```
 */
export function createFetch(options: CreateFetchOptions = {}): Fetch {
  is.checkOptions("create fetch", options, RULES);
  const { retryMethods = RETRY_METHODS, maxReplayBytes = MAX_REPLAY_BYTES } = options;
  const methods = new Set(retryMethods.map((method) => method.toUpperCase()));
  const policyFor = policyPicker(options.policy ?? DEFAULT_POLICY);
  const defaults = new Headers(options.headers);
  if (options.userAgent !== undefined) defaults.set("user-agent", options.userAgent);
  const client = {
    // Taken now, so that the result may itself become the global `fetch`.
    fetch: options.fetch ?? globalThis.fetch,
    retryStatuses: new Set(options.retryStatuses ?? RETRY_STATUSES),
  };

  async function resilientFetch(input: string | URL | Request, init?: FetchInit) {
    const call = readCall(input, init, defaults);
    // Other schemes (`data:`, or the `localhost:` of a URL that lacks one) say nothing of a host.
    const isHttp = /^https?:$/.test(call.url.protocol);
    const policy = isHttp ? policyFor(call.head) : NO_POLICY;
    const isSafe = methods.has(call.method) || Boolean(call.headers.get("idempotency-key"));
    const payload = isHttp && isSafe && fits(call.body, maxReplayBytes)
      ? replayable(call, maxReplayBytes)
      : { body: call.body, isReplayable: false };
    return new Exchange(client, call, payload instanceof Promise ? await payload : payload)
      .run(policy);
  }

  // Bun's `fetch` has a `preconnect` method, and its type requires one.
  return Object.assign(resilientFetch, { ...globalThis.fetch }) as Fetch;
}

/** Makes a body ready for several attempts. Reading it obeys the call's signal and timeout. */
function replayable(call: Call, maxBytes: number): Payload | Promise<Payload> {
  const { body, request, signal, timeout = 0 } = call;
  const reading = (task: (context: Context) => Promise<Payload>) =>
    new Timeout(timeout).run(task, { signal });
  if (body instanceof FormData) return reading(() => encodeForm(body));
  if (body !== undefined || request === undefined || call.method === "GET") {
    return { body, isReplayable: true };
  }
  return reading((context) => bufferRequest(request, maxBytes, context.signal));
}

/** Through `compose`, a user's own policy keeps the rules too: it can't outstay an abort. */
function policyPicker(
  option: NonNullable<CreateFetchOptions["policy"]>,
): (request: Request) => Policy<Response> {
  if ("run" in option) {
    const policy = compose(option);
    return () => policy;
  }
  const composed = new WeakMap<Policy<Response>, Policy<Response>>();
  return (request) => {
    const picked = option(request);
    is.check("fetch", "policy's result", picked, is.policy);
    let policy = composed.get(picked);
    if (policy === undefined) composed.set(picked, policy = compose(picked));
    return policy;
  };
}
