import { untilAborted } from "../../internal/abort.ts";
import * as is from "../../internal/check.ts";
import type { Context, Policy } from "../../internal/types.ts";
import { compose } from "../../policy/compose.ts";
import { Timeout } from "../../policy/timeout.ts";
import { bufferRequest, encodeForm, fits, type Payload } from "../request/_replayable_body.ts";
import {
  BODY_RULES,
  type FetchCall,
  HEADERS_RULE,
  headOf,
  readCall,
} from "../request/_arguments.ts";
import { type Client, makeClient } from "../request/_settings.ts";
import { DEFAULT_POLICY } from "../_default_policy.ts";
import { isHttp } from "../_url.ts";
import { FetchRun, forRequests } from "./_run.ts";
import type { CreateFetchOptions, Fetch, FetchInit } from "../options.ts";

const NO_POLICY = forRequests(compose());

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
  propagate: is.either(is.boolean, is.func),
  balancer: is.withMethods("a Balancer", "run", "endpointOf"),
  throwLastError: is.boolean,
};

/**
 * Makes a drop-in `fetch` that runs each request under a policy. It retries network failures,
 * timeouts and retryable statuses where the request is safe to repeat, and obeys `Retry-After`. Like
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
 *
 * Its second argument may be a run's context, or have one spread into it.
 *
 * @throws {TypeError | RangeError} If an option is unknown, of the wrong type or out of range.
 */
export function createFetch(options: CreateFetchOptions = {}): Fetch {
  is.checkOptions("create fetch", options, RULES);
  const client = makeClient(options);
  const policyFor = policyPicker(options);

  async function resilientFetch(input: string | URL | Request, init?: FetchInit) {
    const call = readCall(input, init, client.defaults, client.balancer !== undefined);
    // Other schemes (`data:`, or the `localhost:` of a URL that lacks one) say nothing of a host.
    const isProtected = isHttp(call.url);
    const policy = isProtected ? policyFor(call) : NO_POLICY;
    const isSafe = client.retryMethods.has(call.method) ||
      Boolean(call.headers.get("idempotency-key"));
    const payload = payloadOf(client, call, isProtected && (isSafe || client.retryUnprocessed));
    const ready = payload instanceof Promise ? await payload : payload;
    return await new FetchRun(client, call, ready, isSafe).run(policy);
  }

  // Bun's `fetch` has a `preconnect` method, and its type requires one.
  return Object.assign(resilientFetch, { ...globalThis.fetch }) as Fetch;
}

function payloadOf(
  client: Client,
  call: FetchCall,
  repeats: boolean,
): Payload | Promise<Payload> {
  const { maxReplayBytes } = client;
  const once = { body: call.body, isReplayable: false };
  if (!fits(call.body, maxReplayBytes)) return once;
  if (repeats) return replayable(call, maxReplayBytes);
  // A Request that isn't sent itself, or may be redirected by hand, sends its body as bytes.
  const staysWhole = call.sendsRequest && typeof client.propagate === "boolean";
  if (call.request === undefined || staysWhole) return once;
  return Promise.resolve(replayable(call, maxReplayBytes))
    .then((payload) => ({ ...payload, isReplayable: false }));
}

/** Makes a body ready for several attempts. Reading it obeys the call's signal and timeout. */
function replayable(call: FetchCall, maxBytes: number): Payload | Promise<Payload> {
  const { body, request, options, otherSource } = call;
  const reading = (read: (context: Context) => Promise<Payload>) =>
    new Timeout(0).run((context) => untilAborted(otherSource, read(context)), options);
  if (body instanceof FormData) return reading(() => encodeForm(body));
  if (body !== undefined || request === undefined || call.method === "GET") {
    return { body, isReplayable: true };
  }
  return reading((context) => bufferRequest(request, maxBytes, context.signal));
}

function policyPicker(
  { policy: option = DEFAULT_POLICY, balancer }: CreateFetchOptions,
): (call: FetchCall) => Policy<Response> {
  if ("run" in option) {
    const policy = forRequests(option, balancer);
    return () => policy;
  }
  const composed = new WeakMap<Policy<Response>, Policy<Response>>();
  return (call) => {
    const picked = option(headOf(call));
    is.check("fetch", "policy's result", picked, is.policy);
    let policy = composed.get(picked);
    if (policy === undefined) composed.set(picked, policy = forRequests(picked, balancer));
    return policy;
  };
}
