import { ignore } from "../internal/callback.ts";
import { isObject } from "../internal/check.ts";
import { abortSourceOf } from "../internal/run_options.ts";
import { fatal } from "../internal/tags.ts";
import { relay } from "../internal/token.ts";
import { lastErrorOf, read, TimeoutError } from "../internal/errors.ts";
import { Timeout } from "../policy/timeout.ts";
import type { Context, Policy } from "../internal/types.ts";
import { type Body, hasOwnType, type Payload } from "./_body.ts";
import type { Call } from "./_call.ts";
import { Candidates } from "./_candidates.ts";
import { followSignal, keepAlive } from "./_follow_signal.ts";
import { redactError } from "./_redact.ts";
import { HttpStatusError } from "./_status_error.ts";
import { streamingOptions } from "./_streaming.ts";
import { isWorthRetrying } from "./_worth_retrying.ts";
import type { CreateFetchOptions } from "./types.ts";

/** What all the requests of one `createFetch` share. */
export interface Client {
  readonly fetch: NonNullable<CreateFetchOptions["fetch"]>;
  readonly retryStatuses: ReadonlySet<number>;
}

/** One call's attempts, and the responses that they bring. */
export class Exchange {
  readonly #client: Client;
  readonly #call: Call;
  readonly #payload: Payload;
  readonly #responses = new Candidates<Response>(cancelBody);
  readonly #controllers = new WeakMap<Response, AbortController>();
  /** The latest response with a failing status: the answer, if no attempt follows it. */
  #failed: Response | undefined;
  #latest: Response | undefined;
  #only: Promise<Response> | undefined;

  constructor(client: Client, call: Call, payload: Payload) {
    this.#client = client;
    this.#call = call;
    this.#payload = payload;
  }

  async run(policy: Policy<Response>): Promise<Response> {
    const { url, signal, timeout, maxRetries } = this.#call;
    const once = !this.#payload.isReplayable;
    // A user's policy may ignore `once`. It then gets the first attempt's outcome again.
    const send = (context: Context) =>
      once ? this.#only ??= this.#attempt(context) : this.#attempt(context);
    // The policy may have no timeout for the request's own to replace.
    const task = timeout ? (context: Context) => new Timeout(timeout).run(send, context) : send;

    let response: Response;
    try {
      response = await policy.run(task, { key: url.origin, signal, once, timeout, maxRetries });
    } catch (error) {
      if (signal?.aborted || this.#failed === undefined || !endedOnStatus(error)) {
        this.#giveUp();
        throw error;
      }
      response = this.#failed;
    }
    this.#handOver(response);
    return response;
  }

  async #attempt(context: Context): Promise<Response> {
    this.#setFailed(undefined);
    const controller = new AbortController();
    relay(abortSourceOf(context), controller);
    const response = await this.#send(controller.signal);
    this.#responses.add(response);
    this.#controllers.set(response, controller);
    if (!controller.signal.aborted) this.#latest = response;

    const isRetried = this.#client.retryStatuses.has(response.status);
    if (!isRetried && response.status < 500) return response;
    // An attempt that was given up on mustn't displace the answer of one that wasn't.
    if (controller.signal.aborted) this.#responses.discard(response);
    else this.#setFailed(response);
    const error = new HttpStatusError(this.#call.method, this.#call.url, response);
    throw isRetried ? error : fatal(error);
  }

  async #send(signal: AbortSignal): Promise<Response> {
    const { fetch } = this.#client;
    const { request, url } = this.#call;
    try {
      const given = this.#payload.body;
      const body = typeof given === "function" ? await given() : given;
      if (signal.aborted && body instanceof ReadableStream) body.cancel().catch(ignore);
      signal.throwIfAborted();
      return await fetch(request ?? url.href, this.#init(body, signal));
    } catch (error) {
      // An abort's reason belongs to whoever aborted: it is neither tagged nor changed.
      if (signal.aborted) throw signal.reason;
      throw isWorthRetrying(redactError(error)) ? error : fatal(error);
    }
  }

  #init(body: Body, signal: AbortSignal): RequestInit {
    const { request, rest, setsType } = this.#call;
    const headers = new Headers(this.#call.headers);
    if (!setsType) {
      if (this.#payload.type !== undefined) headers.set("content-type", this.#payload.type);
      else if (hasOwnType(body)) headers.delete("content-type");
    }
    const init: RequestInit = { ...rest, headers, signal };
    if (body !== undefined) init.body = body;
    for (const [name, value] of Object.entries(streamingOptions(body, request) ?? {})) {
      (init as Record<string, unknown>)[name] ??= value;
    }
    return init;
  }

  #setFailed(response: Response | undefined): void {
    if (this.#failed !== undefined) this.#responses.discard(this.#failed);
    this.#failed = response;
  }

  #giveUp(): void {
    const { signal, body } = this.#call;
    this.#responses.settle(undefined);
    // As `fetch` does. A stream that an attempt has taken is locked, and refuses this.
    if (signal?.aborted && body instanceof ReadableStream) body.cancel(signal.reason).catch(ignore);
  }

  #handOver(response: Response): void {
    const { signal, request } = this.#call;
    // A policy may return a Response of its own that reads from ours, or shares its very body.
    const ours = this.#responses.has(response) ? response : this.#latest;
    const isInUse = ours === response || ours?.body === read(response, "body");
    this.#responses.settle(isInUse ? ours : undefined);
    if (ours === undefined) return;
    if (ours !== response) {
      if (!isObject(read(response, "body"))) return;
      keepAlive(response, ours);
    }
    const controller = this.#controllers.get(ours)!;
    // On Node, a Request's signal stops following the caller's when the Request is collected.
    if (request !== undefined) keepAlive(controller, request);
    if (signal !== undefined) followSignal(response, signal, controller);
  }
}

/** Whether the retries ran out on a failing status, or the time for them did. */
function endedOnStatus(error: unknown): boolean {
  const last = lastErrorOf(error);
  return (last instanceof TimeoutError ? lastErrorOf(last.cause) : last) instanceof HttpStatusError;
}

/** Frees the connection. Not awaited: on a teed body that waits for the other branch. */
function cancelBody(response: Response): void {
  response.body?.cancel?.().catch(ignore);
}
