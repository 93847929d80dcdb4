// How a run gets into an observer. A million may wait for a slot, so until that wait is over a run is
// only its scope and a count. Its record and its `totalTimeout` then begin, as of when it came.

import { deadlines } from "../../internal/engine/deadline.ts";
import type { Key, Scope, Step } from "../../internal/engine/scope.ts";
import { QueueTimeoutError } from "../../internal/errors/classes.ts";
import { onWorkerd } from "../../internal/platform/runtime.ts";
import { fairKeyOf } from "../../internal/queue/fair_queue.ts";
import type { Dismissal } from "../../internal/queue/wait_queue.ts";
import { now } from "../../internal/time/clock.ts";
import { leased, requestEnded } from "../../internal/workerd_leases.ts";
import type { ResolvedConfig } from "../config/_resolved.ts";
import type { ActiveRuns } from "./_active_runs.ts";
import { ObservedRun } from "./_run.ts";
import { timeRun } from "./_run_times.ts";

/** When a waiting run came, unless that is when it began. */
const CAME_AT: Key<number> = Symbol();

/** Runs `next` in one of the observer's slots, which the run gives back when it closes. */
export function entrance(resolved: ResolvedConfig, runs: ActiveRuns, next: Step): Step {
  const { config, cooperative } = resolved;
  const { maxQueue, fair } = config;
  const totalTimeout = config.totalTimeout || Infinity;
  const queueTimeout = Math.min(config.queueTimeout || Infinity, totalTimeout);
  const bounds = { maxQueue, fair, queueTimeout };
  const setDeadline = deadlines("run", { cooperative, source: runs.name });

  const open = (given: Scope, stage: ObservedRun["stage"], start: number, time: number) => {
    const scope = recorded(resolved, runs, given, stage, start, time);
    if (!config.totalTimeout || scope.aborted) return scope;
    return setDeadline(scope, totalTimeout, start, time);
  };
  const leaveQueue = (waiting: Scope, stage: ObservedRun["stage"]) => {
    const start = waiting.frame === undefined ? waiting.run.start : waiting.find(CAME_AT)!;
    // A fork, since the collector keeps whatever an old scope points to, even once that is dead.
    const scope = open(waiting.fork(), stage, start, now());
    runs.countQueued(-1);
    return scope;
  };
  const onTurn = (scope: Scope) => leaveQueue(scope, "hasSlot").expireLateDeadlines().proceed(next);
  const onDismissal = ({ scope: waiting, reason }: Dismissal) => {
    const scope = leaveQueue(waiting, "queued");
    const isOutOfTime = reason instanceof QueueTimeoutError && queueTimeout === totalTimeout;
    if (isOutOfTime && !scope.aborted) scope.deadline!.expire();
    return scope.failNow(reason ?? ObservedRun.of(scope, resolved).stopError());
  };

  /** On workerd, a request may end while its run waits, and then hears of no turn. */
  const whileRequestLasts = (turn: Promise<Scope>, waiting: Scope) => {
    let hasLapsed = false;
    const end = leased((isOver = false) => {
      hasLapsed = !isOver;
      if (hasLapsed) ObservedRun.of(leaveQueue(waiting, "queued"), resolved).lapse();
    });
    const unlessLapsed = <T>(step: (answer: T) => unknown) => (answer: T) => {
      end(true);
      return hasLapsed ? waiting.failNow(requestEnded()) : step(answer);
    };
    return turn.then(unlessLapsed(onTurn), unlessLapsed(onDismissal));
  };

  return (scope, time = now()) => {
    if (scope.aborted || runs.stops(scope)) return open(scope, "queued", time, time).proceed(next);
    if (runs.slots.tryTake(fairKeyOf(scope, bounds))) {
      return next(open(scope, "hasSlot", time, time), time);
    }
    const waiting = scope.openedAt === time ? scope : scope.fork().provide(CAME_AT, time);
    runs.countQueued(1);
    const turn = runs.slots.queue.waitWith(waiting, bounds);
    return onWorkerd ? whileRequestLasts(turn, waiting) : turn.then(onTurn, onDismissal);
  };
}

/** Counts a run that `refuse` turns away before it gets here, as a refusal by the queue. */
export function countingRefusal(resolved: ResolvedConfig, runs: ActiveRuns, refuse: Step): Step {
  return (scope, time = now()) =>
    recorded(resolved, runs, scope, "queued", time, time).proceed(refuse, time);
}

function recorded(
  resolved: ResolvedConfig,
  runs: ActiveRuns,
  given: Scope,
  stage: ObservedRun["stage"],
  start: number,
  time: number,
): Scope {
  // With no exit yet, nobody else holds the scope.
  const scope = given.frame === undefined ? given : given.fork();
  timeRun(scope, runs.counters, start, time);
  const run = new ObservedRun(resolved, runs, scope, stage, start);
  scope.defer(run).source = run;
  if (onWorkerd) run.lease();
  if (resolved.cooperative) scope.cooperative = true;
  return scope;
}
