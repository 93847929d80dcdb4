// The numbers that an observer doesn't keep, but reads from its policies when they are asked for.

import { STATE_NUMBERS } from "../../circuit/breaker/options.ts";
import { guard, ignore } from "../../internal/callback.ts";
import { hasMethods } from "../../internal/check.ts";
import { read } from "../../internal/errors/classes.ts";
import { parts } from "../../internal/engine/layer.ts";
import { peekAt } from "../../internal/parts.ts";
import type { Gauge, Gauges } from "../metrics/_counters.ts";
import type { ResolvedConfig } from "./_resolved.ts";

const CIRCUIT_STATES = new Map<unknown, number>(Object.entries(STATE_NUMBERS));

export function gaugesOf(resolved: ResolvedConfig): Gauges {
  const { circuitBreaker, rateLimiter, adaptiveLimiter, retryBudget, maxConcurrency } = resolved;
  const { semaphore, policies = [] } = resolved.config;
  const gauges: Gauges = {};
  if (circuitBreaker && "state" in circuitBreaker) {
    gauges.circuitState = () => CIRCUIT_STATES.get(read(circuitBreaker, "state"));
  }
  const limits = fieldOf([semaphore, adaptiveLimiter], "limit");
  if (maxConcurrency < Infinity) limits.push(() => maxConcurrency);
  if (limits.length > 0) gauges.concurrencyLimit = combined(Math.min, limits);
  const [tokens] = fieldOf([retryBudget], "tokens");
  if (tokens) gauges.retryBudgetTokens = tokens;
  const all = [semaphore, circuitBreaker, rateLimiter, adaptiveLimiter, ...policies];
  const outages = fieldOf(all.flatMap(flatten), "outage");
  if (outages.length > 0) gauges.redisOutage = combined(Math.max, outages);
  return gauges;
}

/** The policies in a composition, or else the policy itself. */
function flatten(policy: unknown): unknown[] {
  return (policy as { [parts]?: unknown[] } | undefined)?.[parts]?.flatMap(flatten) ?? [policy];
}

/** A gauge for each policy whose snapshot has this number. A user's `snapshot` may be anything. */
function fieldOf(policies: readonly unknown[], field: string): Gauge[] {
  const numberIn = (snapshot: () => unknown) => {
    const value = read(guard(snapshot, undefined, ignore)(), field);
    return typeof value === "number" ? value : undefined;
  };
  return policies
    .filter((policy): policy is { snapshot(): unknown } => hasMethods(policy, "snapshot"))
    .filter((policy) => numberIn(() => peekAt(policy)) !== undefined)
    .map((policy) => () => numberIn(() => policy.snapshot()));
}

function combined(pick: (...values: number[]) => number, gauges: readonly Gauge[]): Gauge {
  return () => {
    const values = gauges.map((gauge) => gauge()).filter((value) => value !== undefined);
    return values.length > 0 ? pick(...values) : undefined;
  };
}
