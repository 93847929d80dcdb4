// The Redis clients that Sentinel knows, and how each is told to run a script.

import { ignore } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";

/**
 * What Sentinel needs of a client: node-redis, ioredis, iovalkey or a cluster of one of them,
 * Bun's `RedisClient`, `@upstash/redis` or `@db/redis`.
 */
export type RedisClient =
  | {
    eval(script: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
    evalSha(sha: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  }
  | {
    eval(script: string, keyCount: number, ...keysAndArguments: string[]): Promise<unknown>;
    evalsha(sha: string, keyCount: number, ...keysAndArguments: string[]): Promise<unknown>;
  }
  | {
    eval(script: string, keys: string[], args: string[]): Promise<unknown>;
    evalsha(sha: string, keys: string[], args: string[]): Promise<unknown>;
  }
  | {
    send(command: string, args: string[]): Promise<unknown>;
    connect(): Promise<unknown>;
    readonly connected: boolean;
  };

/** A client, whatever its kind. */
export interface Driver {
  /** Runs a script, given as its source for `EVAL` and as its hash for `EVALSHA`. */
  run(command: Command, script: string, keys: string[], args: string[]): Promise<unknown>;
  /** Connects again, for a client that gives up for good. */
  revive?(): void;
}

export type Command = "EVAL" | "EVALSHA";

/** A client as it is seen here: which of these it has tells its kind. */
type Methods = Record<string, (...args: unknown[]) => Promise<unknown>>;
interface Settings {
  readonly options?: { readonly legacyMode?: boolean; readonly enableAutoPipelining?: boolean };
  readonly isCluster?: boolean;
  readonly isPipeline?: boolean;
  readonly connected?: boolean;
  readonly v4?: Client;
}
type Client = Methods & Settings;

export const CLIENT_RULE: is.Rule = {
  must: "a node-redis or ioredis client, or one of iovalkey, Bun, @upstash/redis or @db/redis",
  isKind: (value) =>
    is.hasMethods(value, "eval", "evalSha") || is.hasMethods(value, "eval", "evalsha") ||
    isBuns(value) || value instanceof Promise,
};

/** The driver for a client that has passed {@linkcode CLIENT_RULE}. It throws if none can work. */
export function driverFor(action: string, given: RedisClient): Driver {
  const client = given as unknown as Client;
  const fault = faultOf(client);
  if (fault !== undefined) throw new TypeError(`Cannot ${action}: "client" ${fault}`);
  if (isBuns(client)) return bun(client);
  if (is.hasMethods(client, "evalSha")) return nodeRedis(client);
  // @upstash/redis declares no parameters, so it is known by a method of its own.
  const takesLists = client.evalsha.length === 3 || is.hasMethods(client, "createScript");
  return takesLists ? withLists(client) : ioredis(client);
}

/** Why something that looks like a client would never answer. */
function faultOf(client: Client): string | undefined {
  if (client instanceof Promise) return "is a promise; await it, and pass the client itself";
  if (isBatch(client)) {
    return "is a pipeline or a transaction, which only queues commands; pass the client itself";
  }
  if (is.hasMethods(client, "EVALSHA", "send_command")) {
    return "is node-redis 3 or older, which answers through callbacks; use node-redis 4 or later";
  }
  if (is.hasMethods(client, "EVALSHA", "sendCommand") && !("isOpen" in client)) {
    return "is from node-redis's legacy(), which answers through callbacks; pass the client itself";
  }
  return undefined;
}

/** In turn: of ioredis, node-redis, @upstash/redis and @db/redis. */
function isBatch(client: Client): boolean {
  return client.isPipeline === true ||
    is.hasMethods(client, "execAsPipeline") ||
    (is.hasMethods(client, "exec", "length") && !is.hasMethods(client, "pipeline")) ||
    is.hasMethods(client, "flush", "execReply");
}

function isBuns(client: unknown): boolean {
  return is.hasMethods(client, "send", "connect", "getBuffer") && "connected" in (client as object);
}

function flat(script: string, keys: string[], args: string[]): string[] {
  return [script, `${keys.length}`, ...keys, ...args];
}

function nodeRedis(client: Client): Driver {
  // Version 4's cluster looks for the keys in the wrong argument, and so asks any node.
  if (is.hasMethods(client, "commandsExecutor") && !is.hasMethods(client, "select")) {
    return {
      run: (command, script, keys, args) =>
        client.sendCommand(keys[0], false, [command, ...flat(script, keys, args)]),
    };
  }
  const promising = client.options?.legacyMode && "v4" in client ? client.v4! : client;
  return {
    run: (command, script, keys, args) =>
      promising[command === "EVAL" ? "eval" : "evalSha"](script, { keys, arguments: args }),
  };
}

function ioredis(client: Client): Driver {
  const call = (target: Client, ...[command, script, keys, args]: Parameters<Driver["run"]>) =>
    target[command.toLowerCase()](script, keys.length, ...keys, ...args);
  if (!client.isCluster || !client.options?.enableAutoPipelining) {
    return { run: (...command) => call(client, ...command) };
  }
  // iovalkey takes the script for the key, and so puts commands for different nodes in one
  // pipeline, which fails. A pipeline of our own keeps out of that.
  return {
    async run(...command) {
      const pipeline = client.pipeline() as unknown as Client;
      call(pipeline, ...command);
      const [[error, reply]] = await pipeline.exec() as [[unknown, unknown]];
      if (error) throw error;
      return reply;
    },
  };
}

function withLists(client: Client): Driver {
  return { run: (command, ...rest) => client[command.toLowerCase()](...rest) };
}

function bun(client: Client): Driver {
  let isConnecting = false;
  return {
    run: (command, ...rest) => client.send(command, flat(...rest)),
    revive() {
      if (client.connected || isConnecting) return;
      isConnecting = true;
      Promise.resolve().then(() => client.connect()).catch(ignore).then(() => isConnecting = false);
    },
  };
}
