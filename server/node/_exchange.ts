// A request on node:http, where the handler's progress shows only in what it does to the response.

import { AbortToken } from "../../internal/abort.ts";
import { hasMethods } from "../../internal/check.ts";
import { read } from "../../internal/errors/classes.ts";
import { Timer } from "../../internal/time/timer.ts";
import type { Guard } from "../guard/_guard.ts";
import { fromResponse, isResponse, type Reply, reportFailure } from "../guard/_replies.ts";
import type { Ending, Exchange, RequestRun } from "../guard/_request_run.ts";
import { hasVisited } from "../guard/context_of.ts";
import type { NodeRequest, NodeResponse } from "../types.ts";
import { breakOff, isClosedByClient, onClose, setHeaders, streamOf } from "./_connection.ts";

/** How long a cooperative run waits for a handler that has lost its client, and may never answer. */
const MAX_LINGER_MS = 5_000;

/** A subclass says how one framework takes a request further, or answers it. */
export abstract class NodeExchange implements Exchange {
  readonly request: NodeRequest;
  readonly response: NodeResponse;
  readonly client = new AbortToken();
  #run!: RequestRun;
  /** The headers that were set before the handler was called; absent until it is. */
  #earlierHeaders: readonly string[] | undefined = undefined;
  #isPipelined = false;
  #isAnswering = false;
  /** Whether the guard has answered in the handler's place. */
  #isPreempted = false;
  #isDestroyed = false;
  #isOver = false;
  #stopWatching: (() => void) | undefined = undefined;
  #stopLingering: (() => void) | undefined = undefined;

  constructor(request: NodeRequest, response: NodeResponse) {
    this.request = request;
    this.response = response;
  }

  protected abstract next(): unknown;
  /** `isLate` says that the handler has begun, and may yet try to answer too. */
  protected abstract fail(error: unknown, isLate: boolean): void;
  protected abstract send(reply: Reply, isLate: boolean): void;
  protected abstract headerNames(): string[];
  protected abstract removeHeader(name: string): void;

  /** Takes the request through the guard, unless that skips it or has it already. */
  pass<Args extends unknown[]>(guard: Guard<Args>, args: Args): void {
    try {
      if (!hasVisited(this.request, guard) && guard.serve(this, args)) return;
    } catch (error) {
      return this.fail(error, false);
    }
    this.next();
  }

  open(run: RequestRun): void {
    const { request, response } = this;
    this.#run = run;
    if (request.socket.destroyed || response.writableEnded) return this.#end();
    this.#isPipelined = response.socket === null;
    this.#stopWatching = onClose(request, response, () => this.#end());
    response.writeHead = this.#watching(response.writeHead);
  }

  /**
   * There is no event for it, but every way of sending the headers goes through `writeHead`. The
   * function is made here since V8 puts one that is assigned straight to a property among its old
   * objects, where it would keep each request alive, at more than the guard's whole cost.
   */
  #watching(writeHead: NodeResponse["writeHead"]): NodeResponse["writeHead"] {
    return (...args) => {
      const { response } = this;
      this.#isAnswering = true;
      this.#noticeClose();
      const extra = response.headersSent ? undefined : this.#run.extraHeaders(args[0]);
      if (extra !== undefined) setHeaders(response, extra);
      const result = writeHead.apply(response, args);
      this.#headersSent(response.statusCode);
      return result;
    };
  }

  serve(): void {
    const { response } = this;
    this.#earlierHeaders = this.headerNames();
    if (response.headersSent) this.#headersSent(response.statusCode);
    if (this.#isPipelined) this.#finishWhenBlocked();
    // On HTTP/2, nothing else tells that from a client's reset.
    if (streamOf(response)) after(response, "destroy", () => this.#isDestroyed = true);
    try {
      const handling = this.next();
      if (hasMethods(handling, "then") || read(this.request, "upgrade") === true) {
        Promise.resolve(handling).then(() => this.#returned(), (error) => this.#threw(error));
      }
    } catch (error) {
      this.#threw(error);
    }
  }

  #headersSent(status: number): void {
    if (this.#earlierHeaders === undefined || this.#isPreempted) return;
    this.#run.responded(status);
  }

  #returned(): void {
    this.#stopLingering?.();
    if (read(this.request, "upgrade") !== true || this.#isOver || this.response.headersSent) return;
    // A plugin that routes WebSockets answers on the socket, and the response never hears of it.
    this.#isOver = true;
    this.#stopWatching?.();
    this.#run.responded(101);
    this.#run.finish(101);
  }

  /** A handler that reads an upload may hear of its client's leaving before the response does. */
  #noticeClose(): void {
    if (this.request.socket.destroyed || read(this.request, "aborted") === true) this.#end();
  }

  #threw(error: unknown): void {
    this.#noticeClose();
    this.#stopLingering?.();
    // Nobody else is left to hear of it.
    if (this.response.writableEnded && !this.#run.source.aborted) reportFailure(error);
    else this.#run.fail(error);
  }

  /**
   * A pipelined response can't leave before those ahead of it. If it kept its permit while it
   * waited for them, and they waited for a permit, the connection would hold the server for good.
   */
  #finishWhenBlocked(): void {
    const { response } = this;
    const finish = () => response.socket === null && this.#run.finish(response.statusCode);
    after(response, "end", finish);
    after(response, "write", (hasRoom) => hasRoom === false && finish());
  }

  #end(): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#stopWatching?.();
    const [run, { request, response }] = [this.#run, this];
    if (this.#earlierHeaders === undefined) return run.abandon();
    if (this.#isPreempted) return run.fail(run.source.reason);
    const { writableEnded, statusCode, errored, headersSent } = response;
    // Bun destroys a pipelined response with an error when its client leaves.
    if (errored && (headersSent || !this.#isPipelined)) run.fail(errored);
    else if (writableEnded) return run.finish(statusCode);
    // On HTTP/2 the answer to HEAD is whole with its headers, though its handler may go on.
    else if (headersSent && request.method === "HEAD" && streamOf(response)) run.finish(statusCode);
    else if (headersSent && (this.#isDestroyed || !isClosedByClient(request, response))) {
      // So Express ends a response whose handler threw after the headers.
      run.fail(request.socket.errored ?? new Error("The response was broken off"));
    } else {
      run.abandon();
      if (!this.#linger()) run.fail(this.client.reason);
    }
    run.abandon();
  }

  /** A cooperative run keeps its permits while the handler is at work, which only its answer ends. */
  #linger(): boolean {
    if (this.#isAnswering || this.response.headersSent || !this.#run.isCooperative) return false;
    const stop = this.#stopLingering = () => {
      timer.cancel();
      this.#run.fail(this.#run.source.reason);
    };
    const timer = new Timer(MAX_LINGER_MS, stop);
    for (const name of ["write", "end", "destroy"]) after(this.response, name, stop);
    return true;
  }

  close(ending: Ending): void {
    if (ending === undefined) return;
    const isLate = this.#earlierHeaders !== undefined;
    this.#close(ending, isLate).catch((error) => this.fail(error, isLate));
  }

  async #close(ending: NonNullable<Ending>, isLate: boolean): Promise<void> {
    const { request, response } = this;
    const reply = isResponse(ending.reply) ? await fromResponse(ending.reply) : ending.reply;
    if (this.#isOver || response.writableEnded) return;
    if (isLate && !response.headersSent) {
      this.#isPreempted = true;
      // The handler's headers, such as a length or an encoding, are those of another response.
      for (const name of this.headerNames()) {
        if (!this.#earlierHeaders!.includes(name)) this.removeHeader(name);
      }
      // A framework destroys the connection if the handler fails later, so no other request may be on it.
      if (!this.#run.failure && read(request, "httpVersionMajor") === 1) {
        response.setHeader("connection", "close");
      }
    }
    if (ending.reply === undefined) this.fail(ending.error, isLate);
    else if (!response.headersSent) this.send(reply!, isLate);
    else if (isLate) breakOff(request, response);
  }
}

/** Calls back with the result of each call of a method. */
function after(target: object, name: string, callback: (result: unknown) => unknown): void {
  const method = Reflect.get(target, name);
  Reflect.set(target, name, (...args: unknown[]) => {
    const result = method?.apply(target, args);
    callback(result);
    return result;
  });
}
