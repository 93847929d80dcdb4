import { ignore } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { now } from "../../internal/time/clock.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import { jitter } from "../../internal/time/jitter.ts";
import { afterWait, type Scope, type Step } from "../../internal/engine/scope.ts";
import { follow } from "../../internal/abort.ts";
import {
  MAX_QUEUE,
  QUEUE_RULES,
  queueFull,
  type QueueOptions,
} from "../../internal/queue/wait_queue.ts";
import { QueueFullError } from "../../internal/errors/classes.ts";
import { type Lease, Leases } from "./_leases.ts";
import { grantAll, PollingQueue, refuseAll, type Supply } from "../_polling_queue.ts";
import {
  Connection,
  REDIS_RULES,
  type RedisOptions,
  type RedisSnapshot,
} from "../connection/_connection.ts";
import { grantIds } from "../connection/_script.ts";
import { SEMAPHORE } from "./_script.ts";

/** Options for a {@linkcode RedisSemaphore}. `maxQueue` bounds this process's queue. */
export interface RedisSemaphoreOptions extends QueueOptions, RedisOptions {
  /** How many tasks may run at once in the whole fleet. */
  readonly permits: number;
  /**
   * How long a permit outlives a holder that has stopped renewing it, in ms.
   * @default {10_000}
   */
  readonly lease?: number | undefined;
}

/** A {@linkcode RedisSemaphore}'s numbers, for this process. */
export interface RedisSemaphoreSnapshot extends RedisSnapshot {
  /** The fleet's `permits`. */
  readonly limit: number;
  /** How many permits this process holds. */
  readonly inFlight: number;
  /** How many calls are waiting for a permit. */
  readonly pending: number;
  /** How many leases were lost while their tasks ran. */
  readonly lostLeases: number;
}

const RULES: is.Rules<RedisSemaphoreOptions> = {
  permits: is.required(is.limit(1)),
  lease: is.period,
  ...QUEUE_RULES,
  ...REDIS_RULES,
};

/** A permit granted in an outage has no lease. */
type Grant = Lease | undefined;

/** How often a waiting process asks, on average, for a permit that another may have released. */
const POLL = 20;

/**
 * Limits how many tasks run at once in all the processes with the same `name`. A permit is a lease,
 * renewed while its task runs. If it is lost, the task's signal aborts with a
 * `LeaseLostError`, and the run rejects with that.
 *
 * ```ts
 * import { type RedisClient, RedisSemaphore } from "@sentinel-ts/sentinel/redis";
 *
 * function limitExports(client: RedisClient) {
 *   return new RedisSemaphore({ client, name: "exports", permits: 4, queueTimeout: 30_000 });
 * }
 * ```
 */
export class RedisSemaphore extends Layer {
  readonly #link: Connection;
  readonly #keys: string[];
  readonly #leases: Leases;
  readonly #line: PollingQueue<Grant>;
  readonly #permits: number;
  readonly #lease: number;
  readonly #maxQueue: number;
  /** The permits that this process has out, with and without a lease. */
  readonly #out = { leased: 0, unleased: 0 };
  /** Whether Redis may be holding a permit back for this process. */
  #isListed = false;

  /**
   * Makes a semaphore. It sends nothing until it is used.
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options: RedisSemaphoreOptions) {
    super();
    is.checkOptions("create RedisSemaphore", options, RULES);
    const { permits, lease = 10_000, maxQueue = MAX_QUEUE, queueTimeout } = options;
    this.#permits = permits;
    this.#lease = lease;
    this.#maxQueue = maxQueue;
    const link = this.#link = new Connection("create RedisSemaphore", options);
    this.#keys = ["leases", "waiting", "polling"].map((key) => link.key(`semaphore:${key}`));
    this.#leases = new Leases(link, this.#keys, lease);
    // Only those whom Redis has turned down count against `maxQueue`.
    this.#line = new PollingQueue({
      ask: (count) => this.#acquire(count),
      giveBack: (grants) => grants.forEach((grant) => this.#release(grant)),
      onIdle: () => this.#leave(),
    }, { maxQueue: Math.max(maxQueue, MAX_QUEUE), queueTimeout });
  }

  /** The limit, its use and the outages, as this process has seen them. */
  snapshot(): RedisSemaphoreSnapshot {
    const { pending, rejections } = this.#line;
    const inFlight = this.#out.leased + this.#out.unleased;
    const lostLeases = this.#leases.lost;
    return {
      ...this.#link.snapshot(),
      rejections,
      limit: this.#permits,
      inFlight,
      pending,
      lostLeases,
    };
  }

  /** @internal */
  override [around](next: Step): Step {
    const hold = (scope: Scope, lease: Grant) => {
      if (lease !== undefined) {
        follow(scope.source, lease);
        lease.lost.then((error) => lease.abort(error));
      }
      const release = () => {
        lease?.unlink();
        this.#release(lease);
      };
      const failed = () => {
        release();
        if (lease?.aborted && !scope.aborted) {
          scope.report({ type: "failure", error: lease.reason });
        }
      };
      return scope.defer({ succeeded: release, failed }).fork(lease).proceed(next);
    };
    return (scope) => afterWait(scope, this.#line.wait(scope.source), hold);
  }

  async #acquire(count: number, wasTooLate = false): Promise<Supply<Grant>> {
    const link = this.#link;
    const id = link.newId();
    const idsIn = ([granted]: number[]) => grantIds(id, granted);
    const mayWait = this.#maxQueue > 0;
    const permits = this.#permits - this.#out.unleased;
    const sent = now();
    const reply = await link.ask(
      SEMAPHORE,
      this.#keys,
      ["acquire", link.id, permits, this.#lease, count, id, Number(mayWait)],
      (late = [count]) => this.#leases.free(idsIn(late)),
    );
    if (reply === undefined) return this.#acquireInOutage(count);
    if (reply[0] > 0 && now() >= sent + this.#lease) {
      // These have run out on their way here, and others may hold them. Once, that may be a stall.
      this.#leases.free(idsIn(reply));
      if (wasTooLate) {
        link.fail(new Error(`Redis did not answer within ${this.#lease} ms, a lease`));
      }
      return this.#acquire(count, true);
    }
    const leases = idsIn(reply).map((id) => this.#leases.hold(id, sent));
    this.#out.leased += leases.length;
    this.#isListed = mayWait && leases.length < count;
    return this.#answer(leases, count);
  }

  #acquireInOutage(count: number): Supply<Grant> {
    const { onOutage, outage } = this.#link;
    if (onOutage === "refuse") {
      return refuseAll(() => new QueueFullError("Refused: Redis is out", outage));
    }
    const free = this.#permits - this.#out.leased - this.#out.unleased;
    const granted = onOutage === "allow" ? count : Math.max(0, Math.min(count, free));
    this.#out.unleased += granted;
    return this.#answer(grantAll(granted, undefined).grants, count);
  }

  #answer(grants: Grant[], count: number): Supply<Grant> {
    if (grants.length === count) return { grants };
    const refuse = (ahead: number) =>
      ahead < this.#maxQueue ? undefined : queueFull(this.#maxQueue);
    return { grants, shortage: { refuse, pollIn: jitter(POLL, 0.5) } };
  }

  #release(lease: Grant): void {
    this.#out[lease === undefined ? "unleased" : "leased"]--;
    if (lease !== undefined) this.#leases.release(lease);
    this.#line.wake();
  }

  #leave(): void {
    if (!this.#isListed) return;
    this.#isListed = false;
    this.#link.send(SEMAPHORE, this.#keys, ["leave", this.#link.id]).catch(ignore);
  }
}
