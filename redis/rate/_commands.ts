import {
  MAX_KEYS,
  type Rate,
  type RateLimiterOptions,
  type Rates,
  type RateStatus,
} from "../../circuit/rate/options.ts";
import { ignore } from "../../internal/callback.ts";
import { now } from "../../internal/time/clock.ts";
import type { Demand } from "../_polling_queue.ts";
import type { Connection } from "../connection/_connection.ts";
import { FOR_A_KEY, FOR_A_PAUSE, RATE_SCRIPTS } from "./_script.ts";
import { type Arguments, grantIds, type Script } from "../connection/_script.ts";

/** Whose allowance a command is about. */
export interface Account {
  readonly key: string | undefined;
  /** The key's own rate, if it has one. */
  tier: Rate | undefined;
}

/** One admission as Redis knows it. */
export interface Receipt {
  readonly id: string;
  readonly cost: number;
  /** In µs, on Redis's clock. */
  readonly time: number;
}

/** What is left of an allowance. */
export type Left = Omit<RateStatus, "limit">;

export interface Taken extends Left {
  readonly admissions: Receipt[];
  /** How long the first who was not admitted must wait, in ms. */
  readonly wait: number;
  readonly waitsFor: "rate" | "key" | "pause";
  /** Whether Redis holds a cost back for this process. */
  readonly hasTurn: boolean;
}

/** The keys that there is one of for each allowance. */
const OWN_KEYS = new Set(["bucket", "window", "costs", "turns"]);

/** The commands of a shared rate limit. Those that are waited for give nothing in an outage. */
export class FleetRate {
  readonly #link: Connection;
  readonly #rates: Rates;
  readonly #script: Script;
  readonly #keyNames: readonly string[];
  readonly #keyTerms: Arguments;

  constructor(
    link: Connection,
    rates: Rates,
    { maxKeys = MAX_KEYS, whenFull }: RateLimiterOptions,
  ) {
    this.#link = link;
    this.#rates = rates;
    ({ script: this.#script, keys: this.#keyNames } = RATE_SCRIPTS[rates.algorithm]);
    this.#keyTerms = [rates.perKey ? maxKeys : 0, Number(whenFull === "evict")];
  }

  async take(account: Account, count: number, batch: Demand): Promise<Taken | undefined> {
    const { cost, due, isFirst } = batch;
    const id = this.#link.newId();
    const admissionsIn = ([granted, , , time]: number[]) =>
      grantIds(id, granted).map((id) => ({ id, cost, time }));
    const reply = await this.#link.ask(
      this.#script,
      this.#keys(account.key),
      this.#args("take", account, [cost, count, id, Number(isFirst), Math.max(-1, due - now())]),
      (late) => late && this.refund(account, admissionsIn(late)),
    );
    if (reply === undefined) return undefined;
    const [, wait, reason, , remaining = 0, resetMs = wait, turn] = reply;
    const waitsFor = reason === FOR_A_KEY ? "key" : reason === FOR_A_PAUSE ? "pause" : "rate";
    return {
      admissions: admissionsIn(reply),
      wait,
      waitsFor,
      hasTurn: turn === 1,
      remaining,
      resetMs,
    };
  }

  /** The admissions are all from one answer. If this fails, they stay spent. */
  refund(account: Account, admissions: Receipt[]): void {
    if (!admissions[0]?.cost) return;
    const [{ cost, time }] = admissions;
    const ids = admissions.map(({ id }) => id);
    this.#send(account.key, this.#args("refund", account, [cost, time / 1_000, ...ids]));
  }

  /** Gives up this process's turn. If this fails, it runs out by itself. */
  leave(key: string | undefined): void {
    this.#send(key, ["leave", this.#link.id]);
  }

  /** Resolves to whether there was room for the key. */
  async adjust(account: Account, amount: number): Promise<boolean | undefined> {
    const args = this.#args("adjust", account, [amount, this.#link.newId()]);
    const reply = await this.#ask(account.key, args);
    return reply && reply[0] === 1;
  }

  async status(account: Account): Promise<Left | undefined> {
    const reply = await this.#ask(account.key, this.#args("status", account, []));
    return reply && { remaining: reply[4], resetMs: reply[5] };
  }

  /** Resolves to whether Redis confirmed it. */
  async pause(ms: number): Promise<boolean> {
    return await this.#ask(undefined, ["pause", ms]) !== undefined;
  }

  #ask(key: string | undefined, args: Arguments): Promise<number[] | undefined> {
    return this.#link.ask(this.#script, this.#keys(key), args);
  }

  #send(key: string | undefined, args: Arguments): void {
    this.#link.send(this.#script, this.#keys(key), args).catch(ignore);
  }

  #args(action: string, { tier }: Account, rest: Arguments): Arguments {
    const { limit, interval, burst } = tier ?? this.#rates.usual;
    return [action, limit, interval, burst, Number(tier !== undefined), ...this.#keyTerms, ...rest];
  }

  #keys(key: string | undefined): string[] {
    const own = key === undefined ? "" : `:${key}`;
    return this.#keyNames.map((name) =>
      this.#link.key(`rate:${name}${OWN_KEYS.has(name) ? own : ""}`)
    );
  }
}
