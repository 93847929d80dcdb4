// `propagate`: telling a service the deadline, priority and rank of the run that calls it.

import * as is from "../../internal/check.ts";
import { ATTEMPT } from "../../internal/engine/attempt.ts";
import type { OptionsOrContext } from "../../internal/engine/open_run.ts";
import { rankOf } from "../../internal/call/rank.ts";
import { formatPriority, PRIORITY_HEADER, TIMEOUT_HEADER } from "../../internal/wire.ts";
import type { Context } from "../../internal/types.ts";
import type { Client } from "./_settings.ts";

/** What is kept back for the answer's way: this share of the time left, but no more ms than these. */
const RETURN_SHARE = 0.05;
const MAX_RETURN_MS = 50;

export function propagatesTo({ propagate }: Client, url: URL): boolean {
  if (typeof propagate === "boolean") return propagate;
  // A copy, since the function could otherwise change where the request goes.
  const answer = propagate(new URL(url));
  is.check("fetch", "propagate's result", answer, is.boolean);
  return answer;
}

/** Adds the headers that the caller hasn't set, and returns their names. */
export function addContext(headers: Headers, context: Context): string[] {
  const { scope } = (context as OptionsOrContext)[ATTEMPT]!;
  const { remaining = Infinity } = context;
  const added = [];
  if (remaining < Infinity && !headers.has(TIMEOUT_HEADER)) {
    const ms = remaining - Math.min(remaining * RETURN_SHARE, MAX_RETURN_MS);
    headers.set(TIMEOUT_HEADER, String(Math.floor(ms)));
    added.push(TIMEOUT_HEADER);
  }
  if (!headers.has(PRIORITY_HEADER)) {
    headers.set(
      PRIORITY_HEADER,
      formatPriority(scope.settings.priority ?? "normal", rankOf(scope)),
    );
    added.push(PRIORITY_HEADER);
  }
  return added;
}
