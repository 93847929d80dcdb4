// The queue for slots. A free slot goes to the best priority, within that to the key that holds the
// fewest, and within that to the best rank. A full queue refuses from the other end. A waiter that is
// not to be ordered has no key, priority or rank, which leaves first come, first served.

import type { AbortSource } from "../abort.ts";
import { rankOf } from "../call/rank.ts";
import type { Key, Scope } from "../engine/scope.ts";
import { Heap } from "./heap.ts";
import { Lane, type LaneOwner, RankedWaiter, type Tenant } from "./lane.ts";
import { MAX_QUEUE, queueFull, type QueueOptions, Waiter } from "./wait_queue.ts";

/** @internal */
export interface FairOptions extends QueueOptions {
  readonly fair?: boolean | undefined;
}

/** An Observer's bounds, for its runs in the queue of a limiter that it shares with others. */
export const QUEUE_BOUNDS: Key<QueueOptions> = Symbol.for("sentinel.queueBounds");

/** What runs without a key share. */
export const NO_KEY = "";

/** The key that a run's slot counts for, if keys count. */
export function fairKeyOf(scope: Scope, { fair }: FairOptions): string | undefined {
  return fair ? scope.settings.key ?? NO_KEY : undefined;
}

const PRIORITIES = { high: 0, normal: 1, low: 2 };

const newTenant = (key: string | undefined): Tenant => ({ key, held: 0, waiting: 0, lanes: [] });

const nextFirst = (a: Lane, b: Lane) =>
  a.priority - b.priority || a.tenant.held - b.tenant.held || a.turn - b.turn;
const longestFirst = (a: Lane, b: Lane) => b.priority - a.priority || b.size - a.size;

export class FairQueue implements LaneOwner {
  size = 0;
  /** How many it has turned away for its bounds. */
  rejections = 0;
  /** Takes back a slot that was granted to a waiter whose request had ended, on workerd. */
  onUnclaimed!: (key: string | undefined) => void;
  readonly #unkeyed = newTenant(undefined);
  #tenants: Map<string, Tenant> | undefined = undefined;
  readonly #next = new Heap("nextAt", nextFirst);
  readonly #longest = new Heap("longestAt", longestFirst);
  #turns = 0;

  /** Waits for a slot, for something that is not a run. */
  wait(source: AbortSource | undefined): Promise<unknown> {
    return this.#join(this.#laneOf(undefined, PRIORITIES.normal), new Waiter(), source, {});
  }

  /**
   * Resolves with `scope` or rejects with a `Dismissal`, which spares each of a million waiting runs
   * its closures.
   */
  waitWith(scope: Scope, options: FairOptions, isOrdered = options.fair): Promise<Scope> {
    const { run, settings, source } = scope;
    const priority = PRIORITIES[isOrdered && settings.priority || "normal"];
    // A run that stands alone has no other calls to agree with.
    const isRanked = isOrdered && (run.parent !== undefined || run.rank !== undefined);
    const waiter = isRanked ? new RankedWaiter(rankOf(scope), ++this.#turns) : new Waiter();
    waiter.scope = scope;
    const lane = this.#laneOf(fairKeyOf(scope, options), priority);
    return this.#join(lane, waiter, source, options) as Promise<Scope>;
  }

  #join(lane: Lane, waiter: Waiter, source: AbortSource | undefined, options: QueueOptions) {
    const { maxQueue = MAX_QUEUE, queueTimeout } = options;
    const turn = lane.add(waiter, source, queueTimeout);
    if (this.size > maxQueue && lane.has(waiter)) {
      const longest = this.#longest.first!;
      this.shed(longestFirst(longest, lane) < 0 ? longest : lane, maxQueue);
    }
    return turn;
  }

  protected shed(lane: Lane, maxQueue: number): void {
    this.rejections++;
    lane.dismiss(lane.worst, queueFull(maxQueue));
  }

  /** Serves one waiter, if there is one. */
  grant(): boolean {
    for (let lane = this.#next.first; lane !== undefined; lane = this.#next.first) {
      const { tenant } = lane;
      // Beforehand, so that the key isn't forgotten between its last waiter and its first slot.
      this.#count(tenant, 1);
      const isGranted = lane.grantBest();
      if (!isGranted) this.#count(tenant, -1);
      else if (lane.size > 0 && lane.size < this.size) this.#sendToBack(lane);
      if (isGranted) return true;
    }
    return false;
  }

  /** Dismisses the runs that match, without a reason: their owner knows it. */
  dismissSome(matches: (scope: Scope) => boolean): void {
    for (
      const lane of [this.#unkeyed, ...this.#tenants?.values() ?? []].flatMap((each) => each.lanes)
    ) {
      for (const waiter of lane?.toArray() ?? []) {
        if (matches(waiter.scope!)) lane!.dismiss(waiter, undefined);
      }
    }
  }

  heldBy(key: string): number {
    return this.#tenants?.get(key)?.held ?? 0;
  }

  /** Counts a slot that `key` has taken without waiting, or given back. */
  countHeld(key: string, change: 1 | -1): void {
    this.#count(this.#tenantOf(key), change);
  }

  /** Told by a lane of each waiter that comes or goes. */
  resized(lane: Lane, change: 1 | -1): void {
    this.size += change;
    lane.tenant.waiting += change;
    if (lane.size === 0) {
      this.#next.delete(lane);
      this.#longest.delete(lane);
      return this.#forgetIfIdle(lane.tenant);
    }
    if (lane.nextAt < 0) this.#sendToBack(lane);
    // A lane that is alone in the heap has nowhere to move.
    if (lane.longestAt < 0 || lane.size < this.size) this.#longest.set(lane);
  }

  protected newLane(tenant: Tenant, priority: number): Lane {
    return new Lane(this, tenant, priority);
  }

  #sendToBack(lane: Lane): void {
    lane.turn = ++this.#turns;
    this.#next.set(lane);
  }

  #count(tenant: Tenant, change: 1 | -1): void {
    if (tenant === this.#unkeyed) return;
    tenant.held += change;
    for (const lane of tenant.lanes) if (lane?.size) this.#next.set(lane);
    this.#forgetIfIdle(tenant);
  }

  #forgetIfIdle({ key, held, waiting }: Tenant): void {
    if (key !== undefined && held + waiting === 0) this.#tenants!.delete(key);
  }

  #tenantOf(key: string): Tenant {
    let tenant = (this.#tenants ??= new Map()).get(key);
    if (tenant === undefined) this.#tenants.set(key, tenant = newTenant(key));
    return tenant;
  }

  #laneOf(key: string | undefined, priority: number): Lane {
    const tenant = key === undefined ? this.#unkeyed : this.#tenantOf(key);
    return tenant.lanes[priority] ??= this.newLane(tenant, priority);
  }
}
