import { guard, ignore } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { now } from "../../internal/time/clock.ts";
import { Slots } from "../../internal/queue/slots.ts";
import { Timer } from "../../internal/time/timer.ts";
import { messageOf } from "../../internal/errors/classes.ts";
import { CLIENT_RULE, type Driver, driverFor, type RedisClient } from "./_drivers.ts";
import { PING } from "./_ping_script.ts";
import { type Arguments, hex, type Script } from "./_script.ts";

/** The options that all the Redis policies take. */
export interface RedisOptions {
  /** The application's client, or a cluster. The application connects and closes it. */
  readonly client: RedisClient;
  /** Policies of one class and one name share their state. It can't contain braces. */
  readonly name: string;
  /** Goes before every key, so that applications on one Redis keep apart. It can't contain braces. */
  readonly prefix?: string | undefined;
  /**
   * How long a call waits for Redis, in ms, before that counts as an outage.
   * @default {250}
   */
  readonly commandTimeout?: number | undefined;
  /**
   * In an outage: limit this process alone, let all calls through, or refuse all.
   * @default {"local"}
   */
  readonly onOutage?: "local" | "allow" | "refuse" | undefined;
  /**
   * Called with the error that begins each outage.
   * @default {a line on `console.error`}
   */
  readonly onError?: ((error: unknown) => void) | undefined;
  /** Called when an outage ends, with how long it lasted in ms. */
  readonly onRecovery?: ((outageMs: number) => void) | undefined;
}

/** What the snapshots of all the Redis policies have. The numbers are for this process. */
export interface RedisSnapshot {
  /** 1 while Redis is out, else 0. */
  readonly outage: 0 | 1;
  /** How many outages have begun. */
  readonly outages: number;
  /** How many calls it has refused. */
  readonly rejections: number;
}

export const REDIS_RULES: is.Rules<RedisOptions> = {
  client: is.required(CLIENT_RULE),
  name: is.required({
    ...is.string,
    must: "a string that is not empty and has no braces",
    inRange: (name: string) => /^[^{}]+$/.test(name),
  }),
  prefix: {
    ...is.string,
    must: "a string that has no braces",
    inRange: (prefix: string) => !/[{}]/.test(prefix),
  },
  commandTimeout: is.period,
  onOutage: is.oneOf("local", "allow", "refuse"),
  onError: is.func,
  onRecovery: is.func,
};

/** The options that are left for the in-process class. */
export function localOptions<Options extends RedisOptions>(
  options: Options,
): Omit<Options, keyof RedisOptions> {
  const local = { ...options };
  for (const name in REDIS_RULES) Reflect.deleteProperty(local, name);
  return local;
}

/** What is stored under a released format must stay readable: a new one needs a migration. */
const FORMAT = "v1";

/** The least time between pings that calls set off. */
const PING_GAP = 100;
/** How long a ping may go unanswered before another is sent. It doubles each time. */
const PING_PATIENCE = 5_000;
/** An outage that nothing has confirmed for this long may be over, so calls try Redis again. */
const STALE_AFTER = 1_000;
/** A timeout is counted in this many timers, so a stall of the event loop uses up only one. */
const SLICES = 5;
/** More timed commands than this wait here, or a flood of keys would time itself out in the client. */
const MAX_IN_FLIGHT = 256;

export type Undo = (reply?: number[]) => void;

/** One policy's way to Redis. It knows whether Redis is out, and finds out when it is back. */
export class Connection {
  readonly onOutage: NonNullable<RedisOptions["onOutage"]>;
  /** Unique in the fleet. */
  readonly id: string = hex(crypto.getRandomValues(new Uint8Array(8)));
  /** What began the outage, while there is one. */
  outage: { readonly cause: unknown } | undefined = undefined;
  readonly #driver: Driver;
  readonly #stem: string;
  readonly #timeout: number;
  readonly #onError: (error: unknown) => void;
  readonly #onRecovery: (outageMs: number) => void;
  /** Ends the wait of each command that is out. */
  readonly #waits = new Set<() => void>();
  readonly #inFlight = new Slots(MAX_IN_FLIGHT);
  #ids = 0;
  #outages = 0;
  #outageBegan = 0;
  /** The command that failed last, or else the first that was sent: a ping tests what it needs. */
  #suspect: { readonly script: Script; readonly keys: string[] } | undefined;
  #nextPing = -Infinity;
  #patience = PING_PATIENCE;
  /** When the outage was last confirmed. A ping that is out confirms it for as long as it is. */
  #confirmed = -Infinity;
  #isInDoubt = false;

  /** `action` is what an error for an unfit client says was being done. */
  constructor(action: string, options: RedisOptions) {
    const { name, prefix = "", commandTimeout = 250, onOutage = "local", onError } = options;
    this.#driver = driverFor(action, options.client);
    // The braces keep all the keys of one name in one cluster slot.
    this.#stem = `${prefix}sentinel:${FORMAT}:{${name}}:`;
    this.#onRecovery = guard(options.onRecovery ?? ignore, undefined);
    this.#timeout = commandTimeout;
    this.onOutage = onOutage;
    this.#onError = onError ? guard(onError, undefined) : (error) => {
      console.error(`Sentinel: Redis is out for "${name}" (${onOutage}): ${messageOf(error)}`);
    };
  }

  key(suffix: string): string {
    return this.#stem + suffix;
  }

  newId(): string {
    return `${this.id}:${++this.#ids}`;
  }

  /** It looks for the end of an outage too, so that a scrape of an idle policy sees that. */
  snapshot(): Omit<RedisSnapshot, "rejections"> {
    this.isOut();
    return { outage: this.outage === undefined ? 0 : 1, outages: this.#outages };
  }

  /** Whether Redis is out. Asking is what keeps pings going, so an idle policy needs no timer. */
  isOut(): boolean {
    if (this.outage === undefined) return false;
    this.#isInDoubt ||= now() - this.#confirmed > STALE_AFTER;
    if (now() >= this.#nextPing) {
      this.#driver.revive?.();
      this.#ping(true);
    }
    return !this.#isInDoubt;
  }

  /** Sends a command that no call waits for. It has no timeout, and goes out in an outage too. */
  send(script: Script, keys: string[], args: Arguments): Promise<number[]> {
    this.#suspect ??= { script, keys };
    return script.run(this.#driver, keys, args);
  }

  /**
   * Sends a command and waits for up to `commandTimeout`. It resolves with nothing in an outage,
   * and the command is then left to `undo`: with its answer if that comes after all, and with
   * nothing if it fails, since Redis may have run it all the same.
   */
  ask(
    script: Script,
    keys: string[],
    args: Arguments,
    undo: Undo = ignore,
  ): Promise<number[] | undefined> {
    if (this.isOut()) return Promise.resolve(undefined);
    const ask = () => this.#askInSlot(script, keys, args, undo);
    if (this.#inFlight.tryTake()) return ask();
    return this.#inFlight.queue.wait(undefined).then(ask, (full) => void this.fail(full));
  }

  #askInSlot(
    script: Script,
    keys: string[],
    args: Arguments,
    undo: Undo,
  ): Promise<number[] | undefined> {
    if (this.outage !== undefined && !this.#isInDoubt) {
      this.#inFlight.release();
      return Promise.resolve(undefined);
    }
    return new Promise((resolve) => {
      const end = (reply?: number[]) => {
        this.#waits.delete(end);
        this.#inFlight.release();
        timer.cancel();
        resolve(reply);
      };
      const fail = (error: unknown) => {
        this.#suspect = { script, keys };
        this.fail(error);
      };
      const countDown = (ms: number, slices: number): Timer => {
        const slice = Math.ceil(ms / slices);
        return new Timer(slice, () => {
          if (ms > slice) timer = countDown(ms - slice, slices - 1);
          else fail(new Error(`Redis did not answer within ${this.#timeout} ms`));
        });
      };
      let timer = countDown(this.#timeout, SLICES);
      this.#waits.add(end);
      this.send(script, keys, args).then(
        (reply) => this.#waits.has(end) ? end(reply) : undo(reply),
        (error) => {
          if (this.#waits.has(end)) fail(error);
          undo();
        },
      );
    });
  }

  /** Begins an outage, or confirms the one under way. */
  fail(cause: unknown): void {
    const isNew = this.outage === undefined;
    this.outage ??= { cause };
    this.#confirmed = Math.max(this.#confirmed, now());
    this.#isInDoubt = false;
    for (const end of this.#waits) end();
    // No revival here: the application may just have closed the client.
    if (now() >= this.#nextPing) this.#ping(true);
    if (!isNew) return;
    this.#outages++;
    this.#outageBegan = now();
    this.#onError(cause);
  }

  #recover(): void {
    if (this.outage === undefined) return;
    this.outage = undefined;
    this.#onRecovery(now() - this.#outageBegan);
  }

  #ping(mayRepeat: boolean): void {
    const sent = now();
    this.#nextPing = sent + this.#patience;
    this.#patience *= 2;
    this.#confirmed = Infinity;
    const settled = () => {
      this.#nextPing = sent + PING_GAP;
      this.#patience = PING_PATIENCE;
      this.#confirmed = now();
      this.#isInDoubt = false;
    };
    const { script, keys } = this.#suspect!;
    this.send(PING, [this.key("ping"), ...keys], [...script.keyTypes, ...script.commands]).then(
      () => {
        settled();
        // A slow answer may have sat out the outage in the client's queue, or Redis may still be slow.
        if (now() - sent <= this.#timeout) this.#recover();
        else if (mayRepeat && this.outage !== undefined) this.#ping(false);
      },
      settled,
    );
  }
}
