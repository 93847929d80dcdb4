// What is wrong with a config whose options are each valid.

import type { MetricKey } from "../metrics/options.ts";
import { isPolicy } from "./_plain.ts";
import type { ObserverConfig } from "./options.ts";

const ONLY_FOR_RETRIES = ["retryStrategy", "retryBreaker", "retryFor"] as const;
const ONLY_FOR_REPEATS = ["retryBudget", "throwLastError"] as const;
const ONLY_FOR_QUEUES = ["maxQueue", "queueTimeout"] as const;

/** The options in `given` that contradict another or can't have an effect, in the config `whole`. */
export function contradictionsIn(given: ObserverConfig, whole: ObserverConfig): string[] {
  const { maxRetries, maxConcurrency, timeout, totalTimeout } = whole;
  const [hedge, breaker, limiter] = [
    optionsIn(given.hedge),
    optionsIn(given.circuitBreaker),
    optionsIn(whole.adaptiveLimiter),
  ];
  const problems: string[] = [];
  const needs = (names: readonly (keyof ObserverConfig)[], what: string) => {
    for (const name of names) {
      const isSet = given[name] !== undefined && given[name] !== false;
      if (isSet) problems.push(`"${name}" has no effect without ${what}`);
    }
  };
  const bounded = (name: string, value: unknown, other: string, bound: number | undefined) => {
    if (typeof value !== "number" || !bound || value <= bound || value === Infinity) return;
    problems.push(`"${name}" (${value}) has no effect, since it is past "${other}" (${bound})`);
  };

  if (!maxRetries) needs(ONLY_FOR_RETRIES, '"maxRetries"');
  if (!maxRetries && !whole.hedge && !whole.policies?.length) {
    needs(ONLY_FOR_REPEATS, '"maxRetries" or "hedge"');
  }
  if (!maxConcurrency && !whole.adaptiveLimiter) {
    needs(ONLY_FOR_QUEUES, '"maxConcurrency" or "adaptiveLimiter"');
  }
  if (!maxConcurrency && !limiter) {
    needs(["fair"], '"maxConcurrency" or options for "adaptiveLimiter"');
  }
  if (given.maxQueue === 0) needs(["queueTimeout"], 'a queue, and "maxQueue" is 0');
  for (const name of ["timeout", "queueTimeout", "retryFor"] as const) {
    bounded(name, given[name], "totalTimeout", totalTimeout);
  }
  for (const [name, bound] of [["timeout", timeout], ["totalTimeout", totalTimeout]] as const) {
    bounded(
      "hedge.delay",
      typeof hedge?.delay === "object" ? hedge.delay.min : hedge?.delay,
      name,
      bound,
    );
    bounded("circuitBreaker.slowCallAfter", breaker?.slowCallAfter, name, bound);
  }
  const own = optionsIn(given.adaptiveLimiter);
  bounded("adaptiveLimiter.queueTimeout", own?.queueTimeout, "totalTimeout", totalTimeout);
  for (const name of maxConcurrency ? [] : [...ONLY_FOR_QUEUES, "fair"] as const) {
    if (given[name] === undefined || (own?.[name] ?? given[name]) === given[name]) continue;
    problems.push(`"${name}" has no effect, since "adaptiveLimiter.${name}" replaces it`);
  }
  if (!hedge) {
    bounded("adaptiveLimiter.minLimit", limiter?.minLimit, "maxConcurrency", maxConcurrency);
  }
  return problems;
}

function optionsIn<Options>(
  option: Options,
): Exclude<Options, { run: unknown } | false> | undefined {
  return (option === false || isPolicy(option) ? undefined : option) as never;
}

/** What works, but is unlikely to be meant. */
export function doubtsAbout(
  { maxRetries, retryStrategy }: ObserverConfig,
  buckets: { readonly [Key in MetricKey]?: readonly number[] },
): string[] {
  const doubts: string[] = [];
  if (maxRetries && retryStrategy === undefined) {
    doubts.push('Retries have no wait, since "retryStrategy" is not set');
  }
  const runBuckets = buckets.runSeconds ?? buckets.queueSeconds;
  for (const [name, bounds] of Object.entries({ durationBuckets: buckets.durations, runBuckets })) {
    if (bounds && lookLikeMs(bounds)) {
      doubts.push(`"${name}" look like milliseconds, but buckets are in seconds`);
    }
  }
  return doubts;
}

/** None is under a second and some are minutes long, though not in the round minutes of long jobs. */
function lookLikeMs(bounds: readonly number[]): boolean {
  const isInMinutes = (bound: number) => bound > 0 && bound % 60 === 0;
  const long = bounds.filter((bound) => bound >= 100);
  return bounds.every((bound) => bound === 0 || bound >= 1) && !long.every(isInMinutes);
}
