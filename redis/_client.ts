import { ignore } from "../internal/callback.ts";
import * as is from "../internal/check.ts";
import { messageOf } from "../internal/errors.ts";

/** What Sentinel needs of a node-redis or ioredis client, or of a cluster of either. */
export type RedisClient =
  | {
    eval(script: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
    evalSha(sha: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  }
  | {
    eval(script: string, keyCount: number, ...keysAndArguments: string[]): Promise<unknown>;
    evalsha(sha: string, keyCount: number, ...keysAndArguments: string[]): Promise<unknown>;
  };

export const CLIENT_RULE: is.Rule = {
  must: "a node-redis or ioredis client",
  isKind: (value) =>
    is.hasMethods(value, "eval", "evalSha") || is.hasMethods(value, "eval", "evalsha"),
};

/** Stands for `Infinity` in Redis. A time in ms, added to it, is still exact. */
export const FOREVER = 1e15;

/** What every script starts with: Redis's own clock in ms, and expiry that only ever lengthens. */
const PRELUDE = `
local FOREVER = ${FOREVER}
local clock = redis.call('TIME')
local now = clock[1] * 1000 + clock[2] / 1000
local function keep(key, ms)
  ms = math.min(math.ceil(ms) + 1, FOREVER)
  if redis.call('PTTL', key) < ms then redis.call('PEXPIRE', key, ms) end
end
-- A client may send a command again when its answer is lost. These are the grants that it made.
local function countOf(key, id)
  local count = 0
  while redis.call('ZSCORE', key, id .. ':' .. count + 1) do count = count + 1 end
  return count
end
local function scoreAt(key, rank)
  return tonumber(redis.call('ZRANGE', key, rank, rank, 'WITHSCORES')[2])
end
`;

/** How the scripts name the grants of one command. */
export function grantIds(id: string, length: number): string[] {
  return Array.from({ length }, (_, index) => `${id}:${index + 1}`);
}

export type Arguments = readonly (string | number)[];

/** A Lua script. It answers with a list of whole numbers, which every client and protocol reads alike. */
export class Script {
  readonly #source: string;
  #sha: string | undefined;
  #hashing: Promise<void> | undefined;

  constructor(body: string) {
    this.#source = PRELUDE + body;
  }

  /** Hands the command to the client before it returns, so commands keep their order. */
  async run(client: RedisClient, keys: string[], args: Arguments): Promise<number[]> {
    const texts = args.map((arg) => typeof arg === "string" ? arg : `${Math.min(arg, FOREVER)}`);
    this.#hashing ??= this.#hash().catch(ignore);
    if (this.#sha !== undefined) {
      try {
        return numbers(await evalSha(client, this.#sha, keys, texts));
      } catch (error) {
        if (!messageOf(error).includes("NOSCRIPT")) throw error;
      }
    }
    return numbers(await evalSource(client, this.#source, keys, texts));
  }

  async #hash(): Promise<void> {
    const digest = await crypto.subtle.digest("SHA-1", new TextEncoder().encode(this.#source));
    this.#sha = hex(new Uint8Array(digest));
  }
}

function evalSha(client: RedisClient, sha: string, keys: string[], args: string[]) {
  return "evalSha" in client
    ? client.evalSha(sha, { keys, arguments: args })
    : client.evalsha(sha, keys.length, ...keys, ...args);
}

function evalSource(client: RedisClient, source: string, keys: string[], args: string[]) {
  return "evalSha" in client
    ? client.eval(source, { keys, arguments: args })
    : client.eval(source, keys.length, ...keys, ...args);
}

// Either client can be set to give numbers as strings.
function numbers(reply: unknown): number[] {
  if (Array.isArray(reply)) return reply.map(Number);
  throw new TypeError(`Cannot read Redis's answer: it must be a list, got ${is.show(reply)}`);
}

export function hex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}
