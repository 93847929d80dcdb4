// One run, as an observer's counters and hooks see it.

import { type AbortSource, AbortToken, follow } from "../../internal/abort.ts";
import {
  type Exit,
  findWhere,
  type Key,
  type Notice,
  type Scope,
} from "../../internal/engine/scope.ts";
import {
  claim,
  ControlBreakerError,
  isTimeout,
  lastErrorOf,
  RejectedError,
  RetryError,
} from "../../internal/errors/classes.ts";
import { findCause } from "../../internal/errors/find.ts";
import type { Link, List } from "../../internal/list.ts";
import { fairKeyOf } from "../../internal/queue/fair_queue.ts";
import { now } from "../../internal/time/clock.ts";
import { leased, requestEnded } from "../../internal/workerd_leases.ts";
import type { FailureLog } from "../../retry/failure_log.ts";
import type { ResolvedConfig } from "../config/_resolved.ts";
import type { Outcome, RejectedBy, RunEvent } from "../hooks.ts";
import { ACTIVE_RUN, type ActiveRun, type ActiveRuns } from "./_active_runs.ts";
import { Phases } from "./_phases.ts";

/** What few runs have. */
interface Extras {
  /** The failures before a retry. */
  log?: FailureLog;
  /** What a task threw that is to be rethrown as it was. */
  panic?: [unknown];
  /** It is also the key by which the steps of a hedge find its token. */
  waitingHedges?: Set<AbortToken>;
  phases?: Phases;
  endLease?: (isOver: boolean) => void;
  /** It holds one of the `admissions`. */
  isAdmitted?: boolean;
}

/** It is also the token by which its caller or a shutdown aborts the run. */
export class ObservedRun extends AbortToken implements ActiveRun, Exit {
  declare list: List<Link> | undefined;
  declare previous: Link | undefined;
  declare next: Link | undefined;
  declare readonly resolved: ResolvedConfig;
  declare readonly runs: ActiveRuns;
  declare private readonly scope: Scope;
  declare private readonly caller: AbortSource | undefined;
  declare private readonly start: number;
  /** With a slot it may still wait for the `semaphore`. */
  declare stage: "queued" | "hasSlot" | "inFlight";
  /** In a queue or a wait, which a shutdown ends, rather than in an attempt, which it doesn't. */
  declare isWaiting: boolean;
  declare attempts: number;
  declare extras: Extras | undefined;

  constructor(
    resolved: ResolvedConfig,
    runs: ActiveRuns,
    scope: Scope,
    stage: ObservedRun["stage"],
    start: number,
  ) {
    super();
    this.list =
      this.previous =
      this.next =
      this.extras =
        undefined;
    this.resolved = resolved;
    this.runs = runs;
    this.scope = scope;
    this.caller = scope.source;
    this.start = start;
    this.stage = stage;
    this.attempts = 0;
    this.isWaiting = true;
    runs.counters.pending++;
    runs.push(this);
    follow(scope.source, this);
    if (runs.overdue !== undefined && !this.isStopped) this.abort(runs.overdue);
    this.stopWaiting();
  }

  /** The run under this config that `scope` is part of. */
  static of(scope: Scope, resolved: ResolvedConfig): ObservedRun {
    // Without a deadline or a hedge in between, that spares the search.
    const source = scope.source as Partial<ObservedRun>;
    return source.resolved === resolved ? source as ObservedRun : searchFor(scope, resolved);
  }

  get key(): Key<ActiveRun> {
    return ACTIVE_RUN;
  }

  get value(): this {
    return this;
  }

  /** Only a hook wants them. */
  get phases(): Phases | undefined {
    return this.resolved.hooks.onSettled &&
      ((this.extras ??= {}).phases ??= new Phases(this.start));
  }

  get isStopped(): boolean {
    return this.runs.stops(this.scope);
  }

  /** Returns false if it is in flight already, or over. */
  admit(): boolean {
    if (this.stage === "inFlight" || this.list === undefined) return false;
    this.stage = "inFlight";
    this.runs.counters.pending--;
    this.runs.counters.inFlight++;
    return true;
  }

  notify(notice: Notice, from: Scope): void {
    const { counters, name } = this.runs;
    if (notice.type === "abandon") {
      const ended = leased(() => counters.abandoned--);
      counters.abandoned++;
      notice.task.then(ended, ended);
    } else if (notice.type === "pause" || notice.type === "resume") {
      this.setWaiting(from, notice.type === "pause");
    } else if (notice.type === "failure") claim(notice.error, name);
    // What else happens within an attempt is that attempt's business, and counts in how it ends.
    if (from.find(this, this) !== undefined) return;

    const rejectedBy = from.find(this.resolved.gate, this);
    if (notice.type === "failure") {
      const { error } = notice;
      this.isWaiting = false;
      if (error instanceof ControlBreakerError) this.countFailure(error, "control");
      else this.countFailure(error, this.stage === "inFlight" ? rejectedBy : "queue");
    } else if (notice.type === "backoff") {
      const { error, wait, retryCount } = notice;
      this.isWaiting = true;
      this.phases?.advance(0, true);
      this.resolved.hooks.onRetry?.({ ...this.event(), error, wait, retryCount });
      this.stopWaiting();
    } else if (notice.type === "retry") {
      counters.retries++;
      this.phases?.advance(0);
      delete this.extras?.waitingHedges;
    } else if (notice.type === "hedge" && this.resolved.hedge && rejectedBy === undefined) {
      from.provide((this.extras ??= {}).waitingHedges ??= new Set(), from.source);
      this.setWaiting(from, true);
      if (!from.aborted) counters.hedges!++;
    }
  }

  /** Notes whether the run, or the hedge of it that `scope` is in, waits for something. */
  setWaiting(scope: Scope, isWaiting: boolean): void {
    const hedges = this.extras?.waitingHedges;
    const hedge = hedges && scope.find<AbortToken>(hedges);
    if (hedge === undefined) this.isWaiting = isWaiting;
    else hedges![isWaiting ? "add" : "delete"](hedge);
    if (isWaiting) this.stopWaiting();
  }

  /** Counts an error: a refusal if `rejectedBy` tells by what. */
  countFailure(error: unknown, rejectedBy?: RejectedBy): void {
    const { counters } = this.runs;
    if (rejectedBy === undefined || !(error instanceof RejectedError)) {
      counters.errors++;
      if (findCause(error, isTimeout)) counters.timeouts++;
      return;
    }
    // A stop at "retry" follows an error that is counted, and stands in for no attempt.
    if (!(error instanceof ControlBreakerError && error.phase === "retry")) counters.errors++;
    counters.rejections[rejectedBy]++;
    this.resolved.hooks.onRejected?.({ ...this.event(), error, rejectedBy });
  }

  /** What a stop by a control or a shutdown rejects with at this point. */
  stopError(): ControlBreakerError {
    const log = this.extras?.log;
    const code = this.isStopped ? "SHUTTING_DOWN" : undefined;
    const error = log === undefined
      ? new ControlBreakerError("newRequest", { code })
      : new ControlBreakerError("retry", { code, cause: log.toError("stopped") });
    return claim(error, this.runs.name);
  }

  stopWaiting(): void {
    if (!this.isStopped) return;
    if (this.isWaiting) return this.abort(this.stopError());
    for (const hedge of this.extras?.waitingHedges ?? []) hedge.abort(this.stopError());
  }

  /** On workerd, where a run whose request has ended takes no exit. */
  lease(): void {
    (this.extras ??= {}).endLease = leased((isOver = false) => void (isOver || this.lapse()));
  }

  /** Closes a run whose request has ended. */
  lapse(): void {
    const reason = requestEnded();
    this.abort(reason);
    this.runs.counters.cancellations++;
    this.close("cancelled", reason);
  }

  succeeded(): void {
    if (this.list === undefined) return;
    this.runs.counters.successes++;
    this.close("success", undefined);
  }

  failed(scope: Scope, thrown: unknown): void {
    if (this.list === undefined) return;
    let error = thrown;
    if (this.caller?.aborted) {
      scope.deadline?.note(scope.run, thrown);
      this.runs.counters.cancellations++;
      this.close("cancelled", error = this.caller.reason);
    } else {
      if (this.extras?.panic) error = this.extras.panic[0];
      else if (this.aborted) {
        // A shutdown: to the policies around this observer, and to its own counters, a failure of ours.
        this.countFailure(error = this.reason, "control");
        scope.report({ type: "failure", error });
      } else if (this.resolved.config.throwLastError) error = lastErrorOf(thrown);
      else if (thrown instanceof RetryError && (this.attempts > 1 || this.extras?.log)) {
        claim(thrown, this.runs.name);
      }
      this.runs.counters.failures++;
      this.close("failure", error);
    }
    if (error !== thrown) throw error;
  }

  private close(outcome: Outcome, error: unknown): void {
    const { runs, stage, attempts, resolved } = this;
    if (stage === "inFlight") runs.counters.inFlight--;
    else runs.counters.pending--;
    this.extras?.endLease?.(true);
    this.unlink();
    runs.remove(this);
    // Only now, so that the next run never sees more in flight than the limit.
    if (this.extras?.isAdmitted) runs.admissions.release();
    if (stage !== "queued") runs.slots.release(fairKeyOf(this.scope, resolved.config));
    if (resolved.hooks.onSettled === undefined) return;
    const { queued, waited } = this.phases!.advance(0);
    const duration = now() - this.start;
    const start = Date.now() - Math.round(duration);
    const times = { start, duration, queued, waited };
    resolved.hooks.onSettled({ ...this.event(), outcome, error, attempts, ...times });
  }

  event(): RunEvent {
    const { key, metadata } = this.scope.settings;
    const { name: source, counters: { labels } } = this.runs;
    return source === undefined ? { labels, key, metadata } : { source, labels, key, metadata };
  }
}

/** Apart from `of`, where its closure would cost every call an allocation. */
function searchFor(scope: Scope, resolved: ResolvedConfig): ObservedRun {
  return findWhere(scope, ACTIVE_RUN, (run) => run.resolved === resolved) as ObservedRun;
}
