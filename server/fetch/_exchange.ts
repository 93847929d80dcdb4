// A request on a fetch-style server, whose handler returns a Response.

import { AbortToken, type Relay, relay, sourceOf } from "../../internal/abort.ts";
import { ignore } from "../../internal/callback.ts";
import { hasMethods, isObject } from "../../internal/check.ts";
import { read } from "../../internal/errors/classes.ts";
import { dropStream } from "../../internal/streams.ts";
import { FAILED, isResponse, type Reply, reportFailure, toResponse } from "../guard/_replies.ts";
import type { Ending, Exchange, RequestRun } from "../guard/_request_run.ts";
import { followBody, type Follower } from "./_follow_body.ts";
import { isComplete, withHeaders } from "./_response.ts";

/** What nginx logs for a client that left. Nobody reads it, and an error would fill the logs. */
const CLIENT_LEFT = 499;

/** What Deno fails an upload with when its connection is closed, or reset. */
const DENO_CONNECTION_ERRORS: unknown[] = ["BadResource", "Http"];

export class FetchExchange implements Exchange, Follower {
  readonly request: Request;
  readonly client = new AbortToken();
  #resolve!: (response: unknown) => void;
  #reject!: (error: unknown) => void;
  /** What the server is given. */
  readonly response = new Promise<unknown>((resolve, reject) => {
    this.#resolve = resolve;
    this.#reject = reject;
  });
  protected hasResponded = false;
  /** The server's second argument: Deno's `info`, or on Hono's for Node, node:http's response in it. */
  readonly #env: unknown;
  /** Its third: a Worker's `ctx`. */
  readonly #execution: unknown;
  readonly #handler: () => unknown;
  #run!: RequestRun;
  #needsSignal = true;
  #link: Relay | undefined = undefined;
  #keepAlive: (() => void) | undefined = undefined;
  #onClose: (() => void) | undefined = undefined;
  #isUpgrade = false;
  #status = 0;

  constructor(request: Request, env: unknown, execution: unknown, handler: () => unknown) {
    this.request = request;
    this.#env = env;
    this.#execution = execution;
    this.#handler = handler;
  }

  open(run: RequestRun): void {
    this.#run = run;
    // Deno makes a signal only when it is read, at the cost of a whole request. It isn't needed for a
    // response that is whole at once.
    if (!(isObject(this.#env) && "completed" in this.#env)) this.#watch();
    else Promise.resolve().then(ignore).then(() => this.hasResponded || this.#watch());
    const execution = this.#execution;
    if (execution === undefined || !hasMethods(execution, "waitUntil")) return;
    // workerd drops a request once it is answered or its client has left, so the run asks for time
    // to end. Not earlier: where workerd doesn't say that a client has left, the handler would run on.
    const ended = new Promise<void>((resolve) => this.#onClose = resolve);
    this.#keepAlive = () => {
      this.#keepAlive = undefined;
      (execution as { waitUntil(promise: unknown): void }).waitUntil(ended);
    };
    relay(this.client, { abort: () => this.#keepAlive?.() });
  }

  #watch(): void {
    if (this.#needsSignal) this.#link ??= relay(sourceOf(this.request.signal), this.client);
  }

  /** As soon as the outcome is known, since Deno aborts the signal after any response. */
  #unwatch(): void {
    this.#needsSignal = false;
    this.#link?.unlink();
  }

  serve(): void {
    // To Deno, an upgrade is the end of the request.
    this.#isUpgrade = /websocket/i.test(this.request.headers.get("upgrade") ?? "");
    if (this.#isUpgrade) this.#unwatch();
    const threw = (error: unknown) => this.#afterUploadCheck(() => this.#run.fail(error));
    try {
      Promise.resolve(this.#handler()).then((response) => this.#returned(response), threw);
    } catch (error) {
      threw(error);
    }
  }

  #returned(response: unknown): void {
    const status = isResponse(response) ? response.status : this.#isUpgrade ? 101 : 500;
    if (status < 400) this.#send(response, status);
    else this.#afterUploadCheck(() => this.#send(response, status));
  }

  /**
   * Deno doesn't abort the signal of a client that leaves in mid-upload: it only fails the body. A
   * locked stream tells of that through the promise that it keeps for node:stream's `finished`.
   */
  #afterUploadCheck(next: () => void): void {
    const body = "Deno" in globalThis ? read(this.request, "body") : undefined;
    const closed = (body as Record<symbol, { promise?: Promise<void> }> | undefined)
      ?.[Symbol.for("nodejs.webstream.isClosedPromise")]?.promise;
    if (closed === undefined) return next();
    Promise.race([closed, undefined]).catch((error) => {
      if (DENO_CONNECTION_ERRORS.includes(read(error, "name"))) this.#run.abandon();
    }).then(next);
  }

  #send(response: unknown, status: number): void {
    const run = this.#run;
    if (this.hasResponded || this.client.aborted) {
      if (isResponse(response)) dropStream(response.body, run.source.reason);
      return run.fail(run.source.reason);
    }
    this.#status = status;
    run.responded(status);
    try {
      if (isResponse(response)) return this.#respond(this.#followed(response));
      this.#respond(response);
      this.ended();
    } catch (error) {
      run.fail(error);
    }
  }

  #followed(response: Response): Response | Promise<Response> {
    const { source } = this.#run;
    const headers = this.#run.extraHeaders(response.status);
    // A pipelined response must not hold its permit until those ahead of it have been sent.
    const isPipelined = read(read(this.#env, "outgoing"), "socket") === null;
    if (this.request.method === "HEAD" || isPipelined || isComplete(response)) {
      const amended = withHeaders(response, headers);
      this.ended();
      return amended;
    }
    // Under a cooperative timeout, a late response is sent whole.
    const following = followBody(response, headers, source.aborted ? undefined : source, this);
    following.then(() => this.#watch(), (error) => this.broke(error));
    return following;
  }

  get hasClientLeft(): boolean {
    return this.request.signal?.aborted === true;
  }

  ended(): void {
    this.#unwatch();
    this.#run.finish(this.#status);
  }

  broke(error: unknown): void {
    this.#unwatch();
    this.#run.fail(error);
  }

  left(reason: unknown): void {
    if (reason instanceof Error) this.client.abort(reason);
    else this.#run.abandon();
    this.#run.fail(reason);
  }

  #respond(response: unknown): void {
    this.hasResponded = this.#run.hasReturned = true;
    this.#keepAlive?.();
    this.#resolve(response);
  }

  close(ending: Ending): void {
    this.#unwatch();
    this.#onClose?.();
    if (this.hasResponded) return;
    if (ending === undefined) return this.#respond(new Response(null, { status: CLIENT_LEFT }));
    const run = this.#run;
    try {
      if (ending.reply === undefined) {
        // The server's own 500 would lack the mark that keeps the caller from retrying.
        if (!run.isRetriedAlready) throw ending.error;
        reportFailure(ending.error);
      }
      const response = this.responseOf(ending.reply ?? FAILED, run.context !== undefined);
      this.#respond(withHeaders(response, run.extraHeaders(response.status)));
    } catch (error) {
      this.hasResponded = run.hasReturned = true;
      this.#reject(error);
    }
  }

  /** What is sent in the handler's place. `isLate` says that the handler has begun. */
  protected responseOf(reply: Reply | Response, _isLate: boolean): Response {
    return isResponse(reply) ? reply : toResponse(reply);
  }
}
