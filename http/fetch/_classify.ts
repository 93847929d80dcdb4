// Whether a response is a failure, and worth another attempt.

import * as is from "../../internal/check.ts";
import type { Client } from "../request/_settings.ts";
import type { LazyClone } from "../response/_lazy_clone.ts";
import { isRetryable, retryAdvice, waitAfter } from "../rules/_status.ts";
import type { Classification } from "../options.ts";

export interface Judgement {
  readonly retry: boolean;
  readonly failure: boolean;
  readonly retryAfterMs: number | undefined;
}

const SUCCESS: Judgement = { retry: false, failure: false, retryAfterMs: undefined };

/** The usual judgement, by status and headers. */
export function judge(client: Client, response: Response, isPropagated: boolean): Judgement {
  // Bun makes a response's headers only when they are asked for.
  if (response.status < 400 && client.retryStatuses === undefined) return SUCCESS;
  const byStatus = client.retryStatuses?.has(response.status) ?? isRetryable(response);
  const advice = client.retryUnprocessed || isPropagated ? retryAdvice(response) : undefined;
  const retry = advice !== false && (byStatus || (advice === true && client.retryUnprocessed));
  const failure = byStatus || retry || response.status >= 500;
  return failure ? { retry, failure, retryAfterMs: waitAfter(response) } : SUCCESS;
}

/** Whether a service that takes part in `propagate` says that one further on has failed it. */
export function isPassedOn(response: Response): boolean {
  return response.status >= 500 && retryAdvice(response) === false;
}

/** Whether the server says that it has done nothing. After a redirect, it may speak of a GET. */
export function isUnprocessed(response: Response): boolean {
  return !response.redirected &&
    (retryAdvice(response) ?? (response.status === 429 || response.status === 529));
}

const RULES: is.Rules<Classification> = {
  retry: is.boolean,
  failure: is.boolean,
  retryAfterMs: is.duration,
};

/** The user's judgement, over the usual one. */
export async function classified(
  { classify }: Client,
  lazy: LazyClone,
  usual: Judgement,
): Promise<Judgement> {
  try {
    const given = await classify!(lazy.view) ?? {};
    is.check("fetch", "classify's result", given, is.object);
    is.checkGiven("use classify's result", given, RULES);
    return {
      retry: given.retry ?? usual.retry,
      failure: given.failure ?? (given.retry || usual.failure),
      retryAfterMs: given.retryAfterMs ?? waitAfter(lazy.response),
    };
  } finally {
    lazy.end();
  }
}
