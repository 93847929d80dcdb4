// What a response says of the caller's quotas, in the dialects that services use.

import { parseHttpDate, parseNumber, valueOf, waitOf, waitUntil } from "./_header_values.ts";

export interface QuotaReport {
  /** What is left of the tightest quota; `Infinity` if the response names none. */
  readonly remaining: number;
  /** The time until every quota that is used up has been reset, if that is known and to come. */
  readonly resetMs: number | undefined;
}

interface Quota {
  readonly remaining: string | undefined;
  readonly reset: string | undefined;
}

export function readQuota(headers: Headers): QuotaReport {
  let least = Infinity;
  let latest = 0;
  for (const quota of [...inPairs(headers), ...inOneField(valueOf(headers, "ratelimit"))]) {
    const remaining = parseNumber(quota.remaining ?? "") ?? Infinity;
    least = Math.min(least, remaining);
    if (remaining < 1) latest = Math.max(latest, parseReset(quota.reset ?? "", headers) ?? 0);
  }
  return { remaining: Math.floor(least), resetMs: latest || undefined };
}

/**
 * A header with "remaining" in its name, and its twin with "reset": `x-ratelimit-remaining`,
 * `x-ratelimit-remaining-tokens`, `anthropic-ratelimit-requests-remaining` and the like.
 */
function inPairs(headers: Headers): Quota[] {
  const quotas: Quota[] = [];
  headers.forEach((_, name) => {
    if (!/rate-?limit-/.test(name) || !name.includes("-remaining")) return;
    const twin = (word: string) => valueOf(headers, name.replace("-remaining", word));
    quotas.push({ remaining: twin("-remaining"), reset: twin("-reset-after") || twin("-reset") });
  });
  return quotas;
}

/** The IETF's `RateLimit`: `"burst";r=0;t=30, "daily";a=9;w=60`, or `remaining=0, reset=5`. */
function inOneField(value: string): Quota[] {
  // A policy's name is quoted, and may hold anything.
  const bare = value.replace(/"(?:[^"\\]|\\.?)*(?:"|$)/g, "");
  const field = (text: string, names: string) =>
    new RegExp(`(?:^|[;, ])(?:${names})=([^;, ]*)`).exec(text)?.[1];
  return [
    { remaining: field(bare, "remaining"), reset: field(bare, "reset") },
    ...bare.split(",").map((item) => ({
      remaining: field(item, "r|a"),
      reset: field(item, "t|w"),
    })),
  ];
}

const UNITS: Readonly<Record<string, number>> = { h: 3_600_000, m: 60_000, s: 1_000, ms: 1 };
const DURATION = /^(\d{1,12}(\.\d{1,12})?(h|ms|m|s)){1,4}$/;
const RFC_3339 = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/;

/** No window lasts the 31 years of 1e9 s, so from there on a number is a time since the epoch. */
const EPOCH_SECONDS = 1e9;
const EPOCH_MS = 1e12;

function parseReset(value: string, headers: Headers): number | undefined {
  const number = parseNumber(value);
  if (number !== undefined) {
    if (number < EPOCH_SECONDS) return waitOf(number, 1_000);
    return waitUntil(number < EPOCH_MS ? number * 1_000 : number, headers);
  }
  if (DURATION.test(value)) {
    const parts = [...value.matchAll(/([\d.]+)([a-z]+)/g)];
    return waitOf(parts.reduce((ms, [, amount, unit]) => ms + Number(amount) * UNITS[unit], 0), 1);
  }
  const time = RFC_3339.test(value) ? Date.parse(value) : parseHttpDate(value);
  return time === undefined || Number.isNaN(time) ? undefined : waitUntil(time, headers);
}
