import * as is from "../../internal/check.ts";
import type { Context, Policy } from "../../internal/types.ts";
import { compose } from "../../policy/compose.ts";
import { Timeout } from "../../policy/timeout.ts";
import { bufferRequest, encodeForm, fits, type Payload } from "../request/_replayable_body.ts";
import { BODY_RULES, type Call, HEADERS_RULE, readCall } from "../request/_arguments.ts";
import { type Client, makeClient } from "../request/_settings.ts";
import { DEFAULT_POLICY } from "../_default_policy.ts";
import { Exchange, overheard } from "./_run.ts";
import type { CreateFetchOptions, Fetch, FetchInit } from "../options.ts";

const NO_POLICY = overheard(compose());

const RULES: is.Rules<CreateFetchOptions> = {
  policy: is.either(is.policy, is.func),
  fetch: is.func,
  headers: HEADERS_RULE,
  userAgent: is.string,
  retryMethods: is.listOf(is.string),
  retryStatuses: is.listOf(is.wholeNumber(100, 599)),
  maxReplayBytes: is.limit(0),
  ...BODY_RULES,
  maxResponseBytes: is.limit(0),
  classify: is.func,
  prepare: is.func,
  retryUnprocessed: is.boolean,
  followRateLimit: is.boolean,
  throwLastError: is.boolean,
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
  const client = makeClient(options);
  const policyFor = policyPicker(options.policy ?? DEFAULT_POLICY);

  async function resilientFetch(input: string | URL | Request, init?: FetchInit) {
    const call = readCall(input, init, client.defaults);
    // Other schemes (`data:`, or the `localhost:` of a URL that lacks one) say nothing of a host.
    const isHttp = /^https?:$/.test(call.url.protocol);
    const policy = isHttp ? policyFor(call.head) : NO_POLICY;
    const isSafe = client.retryMethods.has(call.method) ||
      Boolean(call.headers.get("idempotency-key"));
    const payload = payloadOf(client, call, isHttp && (isSafe || client.retryUnprocessed));
    return new Exchange(client, call, payload instanceof Promise ? await payload : payload, isSafe)
      .run(policy);
  }

  // Bun's `fetch` has a `preconnect` method, and its type requires one.
  return Object.assign(resilientFetch, { ...globalThis.fetch }) as Fetch;
}

function payloadOf(client: Client, call: Call, mayRepeat: boolean): Payload | Promise<Payload> {
  const { maxReplayBytes } = client;
  const once = { body: call.body, isReplayable: false };
  if (!fits(call.body, maxReplayBytes)) return once;
  if (mayRepeat) return replayable(call, maxReplayBytes);
  // The body of another implementation's Request goes as bytes, to keep its Content-Length.
  if (call.request === undefined || call.request instanceof Request) return once;
  return Promise.resolve(replayable(call, maxReplayBytes))
    .then((payload) => ({ ...payload, isReplayable: false }));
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

function policyPicker(
  option: NonNullable<CreateFetchOptions["policy"]>,
): (request: Request) => Policy<Response> {
  if ("run" in option) {
    const policy = overheard(option);
    return () => policy;
  }
  const composed = new WeakMap<Policy<Response>, Policy<Response>>();
  return (request) => {
    const picked = option(request);
    is.check("fetch", "policy's result", picked, is.policy);
    let policy = composed.get(picked);
    if (policy === undefined) composed.set(picked, policy = overheard(picked));
    return policy;
  };
}
