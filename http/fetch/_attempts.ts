import { ignore } from "../../internal/callback.ts";
import { abortSourceOf } from "../../internal/engine/open_run.ts";
import { fatal, harmless } from "../../internal/errors/tags.ts";
import { relay, sourceOf } from "../../internal/abort.ts";
import type { Context } from "../../internal/types.ts";
import type { Payload } from "../request/_replayable_body.ts";
import type { Call } from "../request/_arguments.ts";
import { Candidates } from "../_candidates.ts";
import { dropStream } from "../../internal/streams.ts";
import type { Client } from "../request/_settings.ts";
import { classified, isUnprocessed, judge, type Judgement } from "./_classify.ts";
import { Loan } from "../response/_lazy_clone.ts";
import { type Outgoing, outgoing, prepared } from "../request/_outgoing.ts";
import { QuotaWait } from "../quota/_wait.ts";
import { brokenBody, readBody, withIdleTimeout } from "../response/_buffered_body.ts";
import { redactError } from "../_redact.ts";
import { discard, hasBody, originOf, setAside, withBody } from "../response/_response.ts";
import { patienceOf, send, sendByHops } from "../request/_send.ts";
import { HttpStatusError } from "./_status_error.ts";
import { isWorthRetrying, neverConnected } from "../rules/_network_errors.ts";

/** One call's attempts, and the responses that they bring. */
export class Attempts {
  /** The latest response that was judged a failure: the answer, if no attempt follows it. */
  failed: Response | undefined;
  latest: Response | undefined;
  readonly #client: Client;
  readonly #call: Call;
  readonly #payload: Payload;
  readonly #isSafe: boolean;
  readonly #quotaWait: QuotaWait | undefined;
  readonly #controllers = new WeakMap<Response, AbortController>();
  readonly #responses = new Candidates<Response>((response) => this.#drop(response));
  #stopSettingAside: () => void = ignore;
  #last: Promise<Response> | undefined;
  /** Whether a request has left of which it isn't known that the server did nothing. */
  #mayBeApplied = false;

  constructor(client: Client, call: Call, payload: Payload, isSafe: boolean) {
    this.#client = client;
    this.#call = call;
    this.#payload = payload;
    this.#isSafe = isSafe;
    this.#quotaWait = client.quotas && new QuotaWait(client.quotas);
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
    const controller = new AbortController();
    const { signal } = controller;
    relay(abortSourceOf(context), controller);

    let usual: Outgoing | undefined;
    let request: Outgoing | undefined;
    let response: Response | undefined;
    let judgement: Judgement;
    try {
      usual = await outgoing(this.#call, this.#payload, signal);
      request = client.prepare === undefined ? usual : await prepared(client, usual, context);
      response = this.#hold(await this.#send(request, context), controller);
      judgement = judge(client, response);
      if (this.#call.until === "buffered" && hasBody(response)) {
        response = this.#hold(await this.#buffered(response, judgement.failure), controller);
      }
      if (client.classify !== undefined) {
        const loan = new Loan(response, this.#call.idleTimeout);
        judgement = await classified(client, loan, judgement);
        this.#responses.forget(response);
        response = this.#hold(loan.response, controller);
      }
    } catch (error) {
      // Read first, since discarding a response of node-fetch's aborts its request.
      const { aborted } = signal;
      if (response !== undefined) this.#responses.discard(response);
      // Nobody else can close a stream that was made for this attempt.
      if (aborted || typeof this.#payload.body === "function") dropStream(usual?.init.body);
      // An abort's reason belongs to whoever aborted: it is neither tagged nor changed.
      if (aborted) throw signal.reason;
      if (request === undefined) this.#mayBeApplied = false;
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
    throw this.#tagged(error, retry);
  }

  /** A run that is `once` needs no tag to end it, and its error stays fit for a retry further out. */
  #tagged(error: unknown, mayPass: boolean): unknown {
    return mayPass && (this.mayRepeat || !this.#payload.isReplayable) ? error : fatal(error);
  }

  async #send(request: Outgoing, context: Context): Promise<Response> {
    const { signal } = request.init;
    const { origin } = request.url;
    const report = await this.#quotaWait?.turn(origin, context);
    let response: Response | undefined;
    let isRedirected = false;
    try {
      signal.throwIfAborted();
      const patience = patienceOf(this.#call, context);
      response = this.#isSafe || !this.#payload.isReplayable
        ? await send(this.#client, request, patience)
        : await sendByHops(this.#client, request, patience, () => isRedirected = true);
      this.#client.quotas?.learn(
        response.redirected ? originOf(response) ?? origin : origin,
        response,
      );
      return response;
    } catch (error) {
      if (!isRedirected && !signal.aborted && neverConnected(error)) this.#mayBeApplied = false;
      throw error;
    } finally {
      report?.(response);
    }
  }

  /** A failing status is judged as such, whatever becomes of its body. */
  async #buffered(response: Response, isFailure: boolean): Promise<Response> {
    const reader = withIdleTimeout(response.body, this.#call.idleTimeout);
    const link = relay(sourceOf(this.controllerOf(response).signal), { abort: reader.cancel });
    try {
      const bytes = await readBody(reader, this.#client.maxResponseBytes);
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
