// What the options, and a trusted caller's headers, say of one request.

import * as is from "../../internal/check.ts";
import { RUN_RULES } from "../../internal/engine/open_run.ts";
import type { Priority } from "../../internal/types.ts";
import { parsePriority, PRIORITY_HEADER, TIMEOUT_HEADER } from "../../internal/wire.ts";
import type { NodeRequest, ServerOptions } from "../types.ts";

export const SERVER_RULES: is.Rules<ServerOptions> = {
  policy: is.policy,
  key: is.func,
  priority: is.func,
  cost: is.func,
  deadline: is.either(is.duration, is.func),
  trust: is.either(is.boolean, is.func),
  rateLimitHeaders: is.boolean,
  skip: is.func,
  maxLag: is.duration,
  onRefusal: is.func,
};

/** What a `Request` and node:http's request have in common. */
export type RequestHead = Request | NodeRequest;

export interface Terms {
  readonly key: string | undefined;
  readonly priority: Priority | undefined;
  readonly rank: number | undefined;
  readonly cost: number | undefined;
  /** The ms from its arrival to its deadline; `Infinity` if it has none. */
  readonly timeLeft: number;
  readonly isTrusted: boolean;
  readonly showsQuota: boolean;
}

export const SERVE = "serve request";

/** The request's terms, or `undefined` to skip it. Throws what a user's function does. */
export function readTerms<Args extends unknown[]>(
  options: ServerOptions<Args>,
  request: RequestHead,
  args: Args,
): Terms | undefined {
  if (ask("skip(request)", options.skip, args)) return undefined;
  const isTrusted = ask("trust(request)", options.trust, args);
  const wire = isTrusted ? parsePriority(headerOf(request, PRIORITY_HEADER)) : undefined;
  const deadline = read("deadline(request)", options.deadline, args, is.duration) || Infinity;
  return {
    key: read("key(request)", options.key, args, RUN_RULES.key),
    priority: read("priority(request)", options.priority, args, RUN_RULES.priority) ??
      wire?.priority,
    rank: wire?.rank,
    cost: read("cost(request)", options.cost, args, RUN_RULES.cost),
    timeLeft: isTrusted ? Math.min(deadline, callersTimeLeft(request)) : deadline,
    isTrusted,
    showsQuota: options.rateLimitHeaders === true,
  };
}

type Option<Args extends unknown[], T> = T | ((...args: Args) => T | null | undefined) | undefined;

function read<Args extends unknown[], T extends string | number | boolean>(
  name: string,
  option: Option<Args, T>,
  args: Args,
  rule: is.Rule,
): T | undefined {
  if (typeof option !== "function") return option;
  const value = option(...args) ?? undefined;
  if (value !== undefined) is.check(SERVE, name, value, rule);
  return value;
}

/** A promise is truthy, so an async function would skip or trust every request. */
const NO_PROMISE: is.Rule = { ...is.boolean, isKind: (value) => !is.hasMethods(value, "then") };

function ask<Args extends unknown[]>(name: string, option: Option<Args, boolean>, args: Args) {
  return Boolean(read(name, option, args, NO_PROMISE));
}

function headerOf({ headers }: RequestHead, name: string): string | undefined {
  const value = typeof headers.get === "function"
    ? headers.get(name)
    : (headers as NodeRequest["headers"])[name];
  return typeof value === "string" ? value : undefined;
}

const GRPC_UNITS_MS = { H: 3_600_000, M: 60_000, S: 1_000, m: 1, u: 1e-3, n: 1e-6 };

/** Each header that carries a deadline, and its form. To Envoy, 0 is no timeout. */
const TIMEOUT_HEADERS: readonly (readonly [string, RegExp])[] = [
  [TIMEOUT_HEADER, /^(\d+(?:\.\d+)?)$/],
  ["grpc-timeout", /^(\d{1,8})([HMSmun])$/],
  ["connect-timeout-ms", /^(\d{1,10})$/],
  ["x-envoy-expected-rq-timeout-ms", /^([1-9]\d*)$/],
];

function callersTimeLeft(request: RequestHead): number {
  let least = Infinity;
  for (const [name, form] of TIMEOUT_HEADERS) {
    const value = headerOf(request, name);
    const match = value === undefined ? null : form.exec(value);
    if (match === null) continue;
    const unit = (match[2] ?? "m") as keyof typeof GRPC_UNITS_MS;
    least = Math.min(least, Number(match[1]) * GRPC_UNITS_MS[unit]);
  }
  return least;
}
