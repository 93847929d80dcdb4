import { ignore } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { messageOf } from "../../internal/errors/classes.ts";
import type { Driver } from "./_drivers.ts";

/** Stands for `Infinity` in Redis. A time in ms, added to it, is still exact. */
export const FOREVER = 1e15;

/** What every script starts with: Redis's own clock in ms, and expiry that only ever lengthens. */
const PRELUDE = `
local FOREVER, max, min, ceil, floor = ${FOREVER}, math.max, math.min, math.ceil, math.floor
local attempt = redis.pcall
-- Redis's own error doesn't say which command a user may not run.
local function call(command, ...)
  local reply = attempt(command, ...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  if reply.err:find("can't run this command") or reply.err:find('no permissions to run') then
    error('NOPERM the Redis user may not run ' .. command .. ', which Sentinel needs: add +' ..
      command:lower() .. ' to its ACL', 0)
  end
  return redis.call(command, ...)
end
local clock = call('TIME')
local micros = clock[1] * 1e6 + clock[2]
local now = micros / 1000
local function keep(key, ms, isNew)
  ms = min(ceil(ms > 0 and ms or 0) + 1, FOREVER)
  if isNew or call('PTTL', key) < ms then call('PEXPIRE', key, ms) end
end
-- Redis holds only a script's first write to maxmemory, and none if that one removes something.
-- This one changes nothing, so it goes first wherever more may be stored.
local function needMemory(sortedSet)
  call('ZADD', sortedSet, 'XX', 0, '')
end
-- A client may send a command again when its answer is lost. These are the grants that it made.
local function countOf(key, id)
  local count = 0
  while call('ZSCORE', key, id .. ':' .. count + 1) do count = count + 1 end
  return count
end
local function scoreAt(key, rank)
  return tonumber(call('ZRANGE', key, rank, rank, 'WITHSCORES')[2])
end
`;

/** How the scripts name the grants of one command. */
export function grantIds(id: string, length: number): string[] {
  return Array.from({ length }, (_, index) => `${id}:${index + 1}`);
}

export type Arguments = readonly (string | number)[];

export type KeyType = "string" | "hash" | "zset";

/** A Lua script. It answers with a list of whole numbers, which every client and protocol reads alike. */
export class Script {
  /** What each of its keys holds. */
  readonly keyTypes: readonly KeyType[];
  readonly #source: string;
  #sha: string | undefined;
  #hashing: Promise<void> | undefined;

  constructor(keyTypes: readonly KeyType[], body: string) {
    this.keyTypes = keyTypes;
    this.#source = PRELUDE + body;
  }

  /** The Redis commands that it may run. */
  get commands(): string[] {
    const calls = this.#source.matchAll(/\bcall\('([A-Z]+)'/g);
    return [...new Set(Array.from(calls, ([, command]) => command))];
  }

  /** Hands the command to the client before it returns, so commands keep their order. */
  async run(driver: Driver, keys: string[], args: Arguments): Promise<number[]> {
    const texts = args.map((arg) =>
      typeof arg === "string" ? arg : `${Math.max(-FOREVER, Math.min(arg, FOREVER))}`
    );
    this.#hashing ??= this.#hash().catch(ignore);
    if (this.#sha !== undefined) {
      try {
        return numbers(await driver.run("EVALSHA", this.#sha, keys, texts));
      } catch (error) {
        if (!messageOf(error).includes("NOSCRIPT")) throw error;
      }
    }
    return numbers(await driver.run("EVAL", this.#source, keys, texts));
  }

  async #hash(): Promise<void> {
    const digest = await crypto.subtle.digest("SHA-1", new TextEncoder().encode(this.#source));
    this.#sha = hex(new Uint8Array(digest));
  }
}

// A client can be set to give numbers as strings.
function numbers(reply: unknown): number[] {
  if (Array.isArray(reply)) return reply.map(Number);
  throw new TypeError(`Cannot read Redis's answer: it must be a list, got ${is.show(reply)}`);
}

export function hex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}
