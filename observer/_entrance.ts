// Where a run enters an observer: it is put in the books, and gets its slot.

import type { Scope, Step } from "../internal/scope.ts";
import { type Dismissal, rethrow } from "../internal/wait_queue.ts";
import type { Plan } from "./_plan.ts";
import type { Roster } from "./_roster.ts";
import { ObservedRun, runOf } from "./_run.ts";

function open(plan: Plan, roster: Roster, scope: Scope): ObservedRun {
  const run = new ObservedRun(plan, roster, scope);
  scope.source = scope.owner = run;
  scope.cooperative ||= plan.cooperative;
  scope.retryCount = 0;
  scope.lastError = undefined;
  return run;
}

export function opened(plan: Plan, roster: Roster, next: Step): Step {
  return (scope) => {
    open(plan, roster, scope);
    return next(scope);
  };
}

/** Gets an open run its slot, which it gives back when it closes its books. */
export function inSlot({ config }: Plan, { slots }: Roster, next: Step): Step {
  const hold: Step = (scope) => {
    runOf(scope).hasSlot = true;
    return scope.proceed(next);
  };
  return (scope) =>
    slots.tryTake() ? hold(scope) : slots.queue.waitWith(scope, config).then(hold, rethrow);
}

/**
 * Both, with the slot first: a waiting run is then only its scope and a count in `pending`, which
 * halves the cost of a long queue. It serves where nothing times the wait.
 */
export function openedInSlot(plan: Plan, roster: Roster, next: Step): Step {
  const { books, slots } = roster;
  const hold: Step = (scope) => {
    open(plan, roster, scope).hasSlot = true;
    return next(scope);
  };
  const onTurn: Step = (scope) => {
    books.pending--;
    // A fork, since the collector keeps whatever an old scope points to, even once that is dead.
    return hold(scope.fork());
  };
  const onDismissal = ({ scope, reason }: Dismissal) => {
    books.pending--;
    throw open(plan, roster, scope).fail(reason);
  };
  const refuse = opened(plan, roster, next);
  return (scope) => {
    if (scope.aborted || roster.isShutDown) return refuse(scope);
    if (slots.tryTake()) return hold(scope);
    books.pending++;
    return slots.queue.waitWith(scope, plan.config).then(onTurn, onDismissal);
  };
}
