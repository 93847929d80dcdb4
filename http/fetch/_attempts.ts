import type { Balancer } from "../../circuit/balancer/balancer.ts";
import { ignore } from "../../internal/callback.ts";
import { abortSourceOf } from "../../internal/engine/open_run.ts";
import { moveOn } from "../../internal/errors/failover.ts";
import { markSymptom } from "../../internal/errors/overload.ts";
import { fatal, harmless } from "../../internal/errors/tags.ts";
import { relay, sourceOf } from "../../internal/abort.ts";
import type { Context } from "../../internal/types.ts";
import { fits, type Payload } from "../request/_replayable_body.ts";
import type { FetchCall } from "../request/_arguments.ts";
import { Candidates } from "../_candidates.ts";
import { dropStream } from "../../internal/streams.ts";
import type { Client } from "../request/_settings.ts";
import { classified, isPassedOn, isUnprocessed, judge, type Judgement } from "./_classify.ts";
import { LazyClone } from "../response/_lazy_clone.ts";
import { type Outgoing, outgoing, prepared } from "../request/_outgoing.ts";
import { withinQuota } from "../quota/_wait.ts";
import {
  announcedSize,
  brokenBody,
  readBody,
  withIdleTimeout,
} from "../response/_buffered_body.ts";
import { atEndpoint } from "../_url.ts";
import { redactError } from "../_redact.ts";
import { discard, hasBody, setAside, withBody } from "../response/_response.ts";
import { Transmission } from "../request/_send.ts";
import { HttpStatusError } from "./_status_error.ts";
import { isWorthRetrying, neverArrived } from "../rules/_network_errors.ts";

/** One call's attempts, and the responses that they bring. */
export class Attempts {
  /** The latest response that was judged a failure: the answer, if no attempt follows it. */
  failed: Response | undefined;
  latest: Response | undefined;
  readonly #client: Client;
  readonly #call: FetchCall;
  readonly #payload: Payload;
  readonly #isSafe: boolean;
  readonly #controllers = new Map<Response, AbortController>();
  readonly #responses = new Candidates<Response>((response) => this.#drop(response));
  #stopSettingAside: () => void = ignore;
  #last: Promise<Response> | undefined;
  /** Whether a request has left of which it isn't known that the server did nothing. */
  #mayBeApplied = false;

  constructor(client: Client, call: FetchCall, payload: Payload, isSafe: boolean) {
    this.#client = client;
    this.#call = call;
    this.#payload = payload;
    this.#isSafe = isSafe;
  }

  get mayRepeat(): boolean {
    return this.#payload.isReplayable && (this.#isSafe || !this.#mayBeApplied);
  }

  /** Makes an attempt. A user's policy that asks for one too many gets the last outcome again. */
  next(context: Context): Promise<Response> {
    if (this.#last !== undefined && !this.mayRepeat) return this.#last;
    this.#mayBeApplied = true;
    return this.#last = this.#attempt(context);
  }

  has(response: Response): boolean {
    return this.#responses.has(response);
  }

  controllerOf(response: Response): AbortController {
    return this.#controllers.get(response)!;
  }

  /** A wait for a retry begins, through which the failed response mustn't hold its connection. */
  setFailedAside(): void {
    const { failed } = this;
    if (failed === undefined || this.#call.until === "buffered") return;
    this.#stopSettingAside();
    this.#stopSettingAside = setAside(failed, () => this.#drop(failed));
  }

  /** Discards all responses but the winner, and whatever comes later. */
  settle(winner: Response | undefined): void {
    this.#stopSettingAside();
    this.#responses.settle(winner);
  }

  async #attempt(context: Context): Promise<Response> {
    this.#setFailed(undefined);
    const client = this.#client;
    const call = this.#call;
    const payload = this.#payload;
    const controller = new AbortController();
    const { signal } = controller;
    relay(abortSourceOf(context), controller);

    const watchesFirst = !this.#isSafe && payload.isReplayable;
    const transmission = new Transmission(client, call, context, watchesFirst);
    let usual: Outgoing | undefined;
    let request: Outgoing | undefined;
    let response: Response | undefined;
    let judgement: Judgement;
    try {
      const { body } = payload;
      const { balancer } = client;
      do {
        const url = balancer ? atEndpoint(call.url, balancer.endpointOf(context)) : call.url;
        if (typeof body === "function") dropStream(usual?.init.body);
        const made = typeof body === "function" ? await body() : body;
        usual = outgoing(call, url, payload, made, signal);
        request = client.prepare === undefined ? usual : await prepared(client, usual, context);
        response = await this.#send(transmission, request, context);
      } while (response === undefined);
      this.#hold(response, controller);
      judgement = judge(client, response, transmission.isPropagated);
      if (call.until === "buffered" && hasBody(response)) {
        const size = request.method === "HEAD" ? 0 : announcedSize(response.headers);
        response = this.#hold(await this.#buffered(response, size, judgement.failure), controller);
      }
      if (client.classify !== undefined) {
        const lazy = new LazyClone(response, call.idleTimeout);
        judgement = await classified(client, lazy, judgement);
        this.#responses.forget(response);
        response = this.#hold(lazy.response, controller);
      }
    } catch (error) {
      // Read first, since discarding a response of node-fetch's aborts its request.
      const { aborted } = signal;
      if (response !== undefined) this.#responses.discard(response);
      // Nobody else can close a stream that was made for this attempt.
      if (aborted || typeof payload.body === "function") dropStream(usual?.init.body);
      // An abort's reason belongs to whoever aborted: it is neither tagged nor changed.
      if (aborted) throw signal.reason;
      const isUnsent = response === undefined && transmission.redirects === 0 &&
        neverArrived(error);
      if (request === undefined || isUnsent) this.#mayBeApplied = false;
      throw this.#tagged(error, isWorthRetrying(redactError(error)));
    }
    if (!signal.aborted) this.latest = response;
    const { retry, failure, retryAfterMs } = judgement;
    if (!retry && !failure) return response;

    // An attempt that was given up on mustn't displace the answer of one that wasn't.
    if (signal.aborted) this.#responses.discard(response);
    else this.#setFailed(response);
    if (isUnprocessed(response)) this.#mayBeApplied = false;
    const error = new HttpStatusError(request.method, request.url, response, retryAfterMs);
    if (!failure) harmless(error);
    else if (transmission.isPropagated && isPassedOn(response)) markSymptom(error, "passedOn");
    throw this.#tagged(error, retry);
  }

  /** A run that is `once` needs no tag to end it, and its error stays fit for a retry further out. */
  #tagged(error: unknown, isRetryable: boolean): unknown {
    return isRetryable && (this.mayRepeat || !this.#payload.isReplayable) ? error : fatal(error);
  }

  #send(
    transmission: Transmission,
    request: Outgoing,
    context: Context,
  ): Promise<Response | undefined> {
    const { quotas, balancer, prepare } = this.#client;
    if (quotas === undefined) return transmission.send(request);
    // `prepare` may have read a stream that can't be made again.
    const { body, isReplayable } = this.#payload;
    const mayMove = !prepare || isReplayable || (!this.#call.request && fits(body, Infinity));
    const movesOn = (ms: number) =>
      mayMove &&
      (balancer as Partial<Balancer<unknown>> | undefined)?.[moveOn]?.(context, ms) === true;
    return withinQuota(quotas, request.url, context, () => transmission.send(request), movesOn);
  }

  /** A failing status is judged as such, whatever becomes of its body. */
  async #buffered(response: Response, size: number, isFailure: boolean): Promise<Response> {
    const reader = withIdleTimeout(response.body, this.#call.idleTimeout);
    const link = relay(sourceOf(this.controllerOf(response).signal), { abort: reader.cancel });
    try {
      const bytes = await readBody(reader, size, this.#client.maxResponseBytes);
      this.controllerOf(response).signal.throwIfAborted();
      return withBody(response, bytes);
    } catch (error) {
      if (!isFailure) throw brokenBody(error);
      return withBody(response, new ReadableStream({ start: (stream) => stream.error(error) }));
    } finally {
      link?.unlink();
    }
  }

  #hold(response: Response, controller: AbortController): Response {
    this.#controllers.set(response, controller);
    this.#responses.add(response);
    return response;
  }

  #drop(response: Response): void {
    discard(response, this.#controllers.get(response));
  }

  #setFailed(response: Response | undefined): void {
    this.#stopSettingAside();
    if (this.failed !== undefined) this.#responses.discard(this.failed);
    this.failed = response;
  }
}
