// The headers by which a request's deadline, priority and rank pass from one service to the next.

import type { Priority } from "./types.ts";

/** On a request: the time that its caller has left, in whole ms. */
export const TIMEOUT_HEADER = "x-timeout-ms";
/** On a request: the dictionary of RFC 9218, such as `u=3, rank=512`. */
export const PRIORITY_HEADER = "priority";
/** On a response: `false` says that the failure was retried already. */
export const SHOULD_RETRY_HEADER = "x-should-retry";
/** On a response: `Retry-After`, not rounded up to a second. */
export const RETRY_AFTER_MS_HEADER = "retry-after-ms";
/** On a response, beside `RateLimit`: what the request has cost of that quota, if more than 1. */
export const COST_HEADER = "ratelimit-cost";

const URGENCIES: Readonly<Record<Priority, number>> = { high: 1, normal: 3, low: 5 };

/** A rank is a number ≥ 0, and the lower is served first. */
export function formatPriority(priority: Priority, rank: number): string {
  // A structured field's decimal has at most three digits after the point.
  return `u=${URGENCIES[priority]}, rank=${Number.isInteger(rank) ? rank : rank.toFixed(3)}`;
}

/** What a `priority` header says. A member that is missing or out of range is `undefined`. */
export interface WirePriority {
  readonly priority: Priority | undefined;
  readonly rank: number | undefined;
}

const NO_PRIORITY: WirePriority = { priority: undefined, rank: undefined };

/** A member of a dictionary (RFC 9651) whose strings were emptied: its key, value and parameters. */
const MEMBER = /^[ \t]*([a-z*][a-z\d_.*-]*)(?:=(\([^()]*\)|[^\s;()]+))?(?:; *[^\s;]+)*[ \t]*$/;

/** Reads a `priority` header. One that is no dictionary says nothing, as RFC 9218 asks. */
export function parsePriority(header: string | null | undefined): WirePriority {
  if (!header) return NO_PRIORITY;
  let urgency = "";
  let rank = "";
  for (const member of header.replace(/"(?:[^"\\]|\\.)*"/g, '""').split(",")) {
    const [, key, value = ""] = MEMBER.exec(member) ?? [];
    if (key === undefined) return NO_PRIORITY;
    if (key === "u") urgency = value;
    if (key === "rank") rank = value;
  }
  return {
    priority: /^[0-7]$/.test(urgency) ? priorityOf(Number(urgency)) : undefined,
    rank: /^(\d{1,15}|\d{1,12}\.\d{1,3})$/.test(rank) ? Number(rank) : undefined,
  };
}

function priorityOf(urgency: number): Priority {
  return urgency < URGENCIES.normal ? "high" : urgency > URGENCIES.normal ? "low" : "normal";
}
