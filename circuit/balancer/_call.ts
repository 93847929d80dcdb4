import { classify } from "../../internal/engine/classifier.ts";
import { outcomeOf } from "../../internal/call/outcome.ts";
import type { Exit, Notice, Scope } from "../../internal/engine/scope.ts";
import { Stopwatch } from "../../internal/call/stopwatch.ts";
import { isTimeout } from "../../internal/errors/classes.ts";
import { markFailover } from "../../internal/errors/failover.ts";
import { retryAfterOf } from "../../internal/errors/tags.ts";
import { now } from "../../internal/time/clock.ts";
import { leased } from "../../internal/workerd_leases.ts";
import type { Choice, Pool } from "./_pool.ts";

/** One attempt at an endpoint. It tells the pool how that goes, and can be found by the pool. */
export class EndpointCall<E> extends Stopwatch implements Exit {
  readonly key: Pool<E>;
  readonly value: EndpointCall<E> = this;
  #choice: Choice<E>;
  #left: Set<E> | undefined;
  readonly #release: () => void;

  constructor(pool: Pool<E>, choice: Choice<E>) {
    super();
    this.key = pool;
    this.#choice = choice;
    this.#release = leased(() => pool.release(this.#choice));
  }

  get endpoint(): E {
    return this.#choice.endpoint.value;
  }

  /** Its endpoint can't be called for `ms`. Whether it has another now. It leaves each only once. */
  moveOn(ms: number, choose: () => Choice<E> | undefined): boolean {
    const from = this.#choice;
    if (this.#left?.has(this.endpoint)) return false;
    (this.#left ??= new Set()).add(this.endpoint);
    from.endpoint.hold(ms, now());
    const to = choose();
    if (to === undefined) return false;
    this.key.cancelled(from, 0);
    this.key.release(from);
    this.#choice = to;
    return to.endpoint !== from.endpoint;
  }

  notify({ type }: Notice): void {
    if (type !== "commit") return;
    this.key.answered(this.#choice, this.elapsed);
    // A stream may last for hours, and a trial mustn't.
    if (this.#choice.isTrial || this.#choice.wasEjected) this.key.succeeded(this.#choice);
  }

  succeeded(): void {
    // A cache further in may have answered in the endpoint's place.
    if (this.isStarted) {
      this.key.answered(this.#choice, this.elapsed);
      this.key.succeeded(this.#choice);
    } else this.key.cancelled(this.#choice, 0);
    this.#release();
  }

  failed(scope: Scope, thrown: unknown): void {
    const [pool, choice, ms] = [this.key, this.#choice, this.elapsed];
    const error = scope.aborted ? scope.reason : thrown;
    // Any other reason for an abort belongs to whoever aborted.
    const isOwnError = !scope.aborted || hasTimedOut(scope);
    if (isOwnError) markFailover(error, undefined);
    classify(scope, error);
    const outcome = outcomeOf(scope, error);
    if (outcome === "success") return this.succeeded();
    this.#release();
    const isHung = outcome === "cancelled" && this.isStarted &&
      (isOwnError || (isTimeout(error) && !choice.isAnswered && pool.isOverdue(ms)));
    if (outcome !== "failure" && !isHung) return pool.cancelled(choice, ms);
    pool.failed(choice, ms);
    if (isOwnError) choice.endpoint.hold(retryAfterOf(error) ?? 0, now());
    if (isOwnError && pool.hasSoundEndpoint()) {
      markFailover(error, choice.isTrial ? "trial" : "call");
    }
  }
}

/** By the nearest timeout, if that is the run's own. One of a run around it may have left no time. */
function hasTimedOut({ deadline, frame }: Scope): boolean {
  if (!deadline?.expired) return false;
  while (frame !== undefined && frame.exit !== deadline as unknown) frame = frame.outer;
  return frame !== undefined;
}
