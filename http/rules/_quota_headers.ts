// What a response says of the caller's quotas, in the dialects that services use.

import { COST_HEADER } from "../../internal/wire.ts";
import { parseHttpDate, parseNumber, valueOf, waitOf, waitUntil } from "./_header_values.ts";

export interface QuotaReport {
  /** For how many such requests the tightest quota has room; `Infinity` if the response names none. */
  readonly remaining: number;
  /** The time until every quota that is used up has room, if that is known and to come. */
  readonly resetMs: number | undefined;
  /** If only buckets of requests are used up: the time in which they gain one more. */
  readonly refillMs: number | undefined;
  readonly hasLimit: boolean;
}

interface QuotaFields {
  readonly remaining: string | undefined;
  readonly reset: string | undefined;
  readonly limit?: string | undefined;
  /** Set for a bucket, which refills steadily, and whose reset is when it is full. */
  readonly bucketOf?: string | undefined;
}

/** What a request is taken to need of a bucket of tokens. Anthropic rounds its counts to as many. */
const TOKENS_PER_REQUEST = 1_000;

export function readQuota(headers: Headers): QuotaReport {
  let least = Infinity;
  let latest = 0;
  let refill = 0;
  const cost = Math.min(
    Math.max(1, parseNumber(valueOf(headers, COST_HEADER)) ?? 1),
    Number.MAX_VALUE,
  );
  let hasLimit = headers.has("ratelimit-policy");
  for (const quota of [...inPairs(headers), ...inOneField(valueOf(headers, "ratelimit"))]) {
    const remaining = (parseNumber(quota.remaining ?? "") ?? Infinity) / cost;
    const limit = parseNumber(quota.limit ?? "");
    least = Math.min(least, remaining);
    hasLimit ||= limit !== undefined;
    if (remaining >= 1) continue;
    const reset = parseReset(quota.reset ?? "", headers) ?? 0;
    const unit = limit ? quota.bucketOf : undefined;
    const share = unit ? Math.min(1, (unit === "tokens" ? TOKENS_PER_REQUEST : 1) / limit!) : 1;
    latest = Math.max(latest, waitOf(reset, share));
    // It may hold almost one already, and then lacks only the others.
    refill = Math.max(refill, unit === "requests" ? reset / Math.max(1, limit! - 1) : Infinity);
  }
  const refillMs = refill > 0 && refill < Infinity ? refill : undefined;
  return { remaining: Math.floor(least), resetMs: latest || undefined, refillMs, hasLimit };
}

/** OpenAI's and Anthropic's. Others use OpenAI's names for fixed windows, with a number of seconds. */
const BUCKET = /^(?:x-ratelimit-remaining-(requests|tokens)$|anthropic-.*-(requests|tokens)-)/;

/**
 * A header with "remaining" in its name, and its twins with "reset" and "limit":
 * `x-ratelimit-remaining`, `anthropic-ratelimit-requests-remaining` and the like.
 */
function inPairs(headers: Headers): QuotaFields[] {
  const quotas: QuotaFields[] = [];
  headers.forEach((_, name) => {
    if (!/rate-?limit-/.test(name) || !name.includes("-remaining")) return;
    const twin = (word: string) => valueOf(headers, name.replace("-remaining", word));
    const reset = twin("-reset-after") || twin("-reset");
    const bucket = parseNumber(reset) === undefined ? BUCKET.exec(name) : null;
    const bucketOf = bucket?.[1] ?? bucket?.[2];
    quotas.push({ remaining: twin("-remaining"), reset, limit: twin("-limit"), bucketOf });
  });
  return quotas;
}

/** The IETF's `RateLimit`: `"burst";r=0;t=30, "daily";a=9;w=60`, or `remaining=0, reset=5`. */
function inOneField(value: string): QuotaFields[] {
  // A policy's name is quoted, and may hold anything.
  const bare = value.replace(/"(?:[^"\\]|\\.?)*(?:"|$)/g, "");
  const field = (text: string, names: string) =>
    new RegExp(`(?:^|[;, ])(?:${names})=([^;, ]*)`).exec(text)?.[1];
  return [
    {
      remaining: field(bare, "remaining"),
      reset: field(bare, "reset"),
      limit: field(bare, "limit"),
    },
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
