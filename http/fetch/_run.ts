import { isObject } from "../../internal/check.ts";
import { lastErrorOf, read, TimeoutError } from "../../internal/errors/classes.ts";
import { timed } from "../../internal/engine/deadline.ts";
import { timeoutTakerOf } from "../../internal/engine/overrides.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import { abortSourceOf, alsoAbortedBy } from "../../internal/engine/open_run.ts";
import type { Exit, Notice, Step } from "../../internal/engine/scope.ts";
import { commit, runStreaming } from "../../internal/call/commit.ts";
import { fatal } from "../../internal/errors/tags.ts";
import { type AbortSource, AbortToken, relay } from "../../internal/abort.ts";
import type { Context, Policy, RunOptions, Task } from "../../internal/types.ts";
import { compose } from "../../policy/compose.ts";
import { NO_HEDGES } from "../../retry/hedge/hedge.ts";
import { Attempts } from "./_attempts.ts";
import type { Payload } from "../request/_replayable_body.ts";
import type { FetchCall } from "../request/_arguments.ts";
import { dropStream, isWebStream, kindOf, streamOf } from "../../internal/streams.ts";
import type { Client } from "../request/_settings.ts";
import { keepAlive } from "../_keep_alive.ts";
import { followSignal } from "../response/_follow_signal.ts";
import { withIdleTimeout } from "../response/_buffered_body.ts";
import { hasBody, hasContent, withBody } from "../response/_response.ts";
import { HttpStatusError } from "./_status_error.ts";
import { StreamedBody } from "../response/_streamed_body.ts";

const FETCH_RUN = Symbol("fetchRun");
type OwnTask = Task<Response> & { [FETCH_RUN]: FetchRun };

/** The outermost layer of each request's run, through which it hears what policies do. */
class RequestLayer extends Layer {
  override [around](next: Step): Step {
    return (scope, time) => {
      const run = (scope.task as OwnTask)[FETCH_RUN];
      // The key is the origin, under which a Cache would answer with another URL's response.
      const identityKey = scope.settings.key;
      const inner = alsoAbortedBy(scope, run.call.otherSource).with({ identityKey });
      if (!run.isSafe) inner.provide(NO_HEDGES, true);
      return inner.defer(run).proceed(next, time);
    };
  }
}

/** Takes a request's `timeout` where the policy has no timeout to replace. */
class RequestTimeout extends Layer {
  override [around](next: Step): Step {
    const step = timed({ ms: 0, cooperative: false, overridable: true, of: "attempt" }, next);
    return (scope, time) =>
      (!scope.settings.timeout || timeoutTakerOf(scope) ? next : step)(scope, time);
  }
}

/** A policy as requests need it. In a composition, a user's own can't outstay an abort either. */
export function forRequests(policy: Policy<Response>, balancer?: Policy): Policy<Response> {
  return compose(new RequestLayer(), policy, new RequestTimeout(), ...balancer ? [balancer] : []);
}

/** One call: its run, and the response that the caller gets. */
export class FetchRun implements Exit {
  /** Whether the request may be applied twice. */
  readonly isSafe: boolean;
  readonly call: FetchCall;
  readonly #source: AbortSource | undefined;
  readonly #client: Client;
  readonly #attempts: Attempts;
  readonly #options: RunOptions;
  /** The response that the caller has while the run goes on. */
  #streamed: Response | undefined;

  constructor(client: Client, call: FetchCall, payload: Payload, isSafe: boolean) {
    this.isSafe = isSafe;
    this.#client = client;
    this.call = call;
    this.#attempts = new Attempts(client, call, payload, isSafe);
    this.#options = payload.isReplayable ? call.options : { ...call.options, once: true };
    this.#source = abortSourceOf(this.#options);
  }

  async run(policy: Policy<Response>): Promise<Response> {
    const { body, until, otherSource } = this.call;
    let response: Response;
    try {
      response = until === "streamed"
        ? await this.#stream(policy)
        : await policy.run(this.#task((context) => this.#attempts.next(context)), this.#options);
    } catch (error) {
      const { failed } = this.#attempts;
      const source = otherSource?.aborted ? otherSource : this.#source;
      if (source?.aborted || failed === undefined || !endedOnStatus(error)) {
        this.#attempts.settle(undefined);
        // As `fetch` does. A stream that an attempt has taken is locked, and refuses this.
        if (source?.aborted && isWebStream(body)) dropStream(body, source.reason);
        throw this.#client.throwLastError && error !== source?.reason ? lastErrorOf(error) : error;
      }
      response = failed;
    }
    return response === this.#streamed ? response : this.#handOver(response);
  }

  notify(notice: Notice): void {
    if (notice.type === "backoff" && notice.wait > 0) this.#attempts.setFailedAside();
    // A request that timed out may have been applied. The retry loop sees this error next.
    const isTimeout = notice.type === "failure" && notice.error instanceof TimeoutError;
    if (isTimeout && !this.#options.once && !this.#attempts.mayRepeat) fatal(notice.error);
  }

  #task(task: Task<Response>): OwnTask {
    const own = task as OwnTask;
    own[FETCH_RUN] = this;
    return own;
  }

  /** Resolves at the headers of an attempt that commits, or else with the outcome of the run. */
  #stream(policy: Policy<Response>): Promise<Response> {
    return new Promise((resolve, reject) => {
      const canceller = new AbortToken();
      const task = this.#task(async (context: Context) => {
        const response = await this.#attempts.next(context);
        // Nobody reads an empty body, so that would hold its permits to no end.
        if (!hasContent(response) || this.#streamed || !commit(context)) return response;
        this.#attempts.settle(response);
        const run = { ended, abort: (reason: unknown) => canceller.abort(reason) };
        const body = new StreamedBody(response, this.call.idleTimeout, run);
        const link = relay(abortSourceOf(context), body);
        resolve(this.#streamed = withBody(response, body.stream));
        await body.outcome.finally(() => link?.unlink());
        return this.#streamed;
      });
      const ended = runStreaming(policy, task, this.#options, canceller);
      ended.then(resolve, reject);
    });
  }

  /** Gives the caller a response whose run has ended, with a body that its signal still aborts. */
  #handOver(chosen: Response): Response {
    const { request, until, idleTimeout, otherSource } = this.call;
    // A policy may return a Response of its own that reads from ours, or shares its very body.
    const ours = this.#attempts.has(chosen) ? chosen : this.#attempts.latest;
    const isInUse = ours === chosen || ours?.body === read(chosen, "body");
    this.#attempts.settle(isInUse ? ours : undefined);
    // Bun and Deno read a body faster if nobody has looked at it, so ours is left alone.
    if (ours === undefined || (ours !== chosen && !isObject(read(chosen, "body")))) return chosen;
    if (ours === chosen && this.#source === undefined && idleTimeout === 0) return chosen;

    const isWatched = idleTimeout > 0 && until !== "buffered" && hasBody(chosen) &&
      !chosen.bodyUsed && !chosen.body!.locked;
    const response = isWatched ? watched(chosen, idleTimeout) : chosen;
    if (response !== ours) keepAlive(isWatched ? response.body! : response, [ours, chosen]);
    const controller = this.#attempts.controllerOf(ours);
    // On Node, a Request's signal stops following the caller's when the Request is collected.
    if (request !== undefined) keepAlive(controller, request);
    for (const source of until === "buffered" ? [] : [this.#source, otherSource]) {
      if (source !== undefined) followSignal(response, source, controller);
    }
    return response;
  }
}

function watched(response: Response, idleTimeout: number): Response {
  const kind = kindOf(response.body);
  return withBody(response, streamOf(withIdleTimeout(response.body, idleTimeout), kind));
}

/** Whether the retries ran out on a failing status, or the time for them did. */
function endedOnStatus(error: unknown): boolean {
  const last = lastErrorOf(error);
  return (last instanceof TimeoutError ? lastErrorOf(last.cause) : last) instanceof HttpStatusError;
}
