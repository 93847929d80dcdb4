// Whether a response is a failure, and worth another attempt.

import * as is from "../internal/check.ts";
import { type ChunkReader, readerOf, streamOf } from "./_chunks.ts";
import type { Client } from "./_client.ts";
import { keepAlive } from "./_follow_signal.ts";
import { hasBody, withBody } from "./_response.ts";
import { mayPass, retryAdvice, waitAfter } from "./_status.ts";
import type { Classification } from "./types.ts";

export interface Judgement {
  readonly retry: boolean;
  readonly failure: boolean;
  readonly retryAfterMs: number | undefined;
}

const SUCCESS: Judgement = { retry: false, failure: false, retryAfterMs: undefined };

/** The usual judgement, by status and headers. */
export function judge(client: Client, response: Response): Judgement {
  const passes = client.retryStatuses?.has(response.status) ?? mayPass(response);
  const retry = (client.retryUnprocessed ? retryAdvice(response) : undefined) ?? passes;
  const failure = passes || retry || response.status >= 500;
  return failure ? { retry, failure, retryAfterMs: waitAfter(response) } : SUCCESS;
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
  response: Response,
  usual: Judgement,
): Promise<Judgement> {
  const readers: ChunkReader[] = [];
  try {
    const given = await classify!(lent(response, readers)) ?? {};
    is.check("fetch", "classify's result", given, is.object);
    is.checkGiven("use classify's result", given, RULES);
    return {
      retry: given.retry ?? usual.retry,
      failure: given.failure ?? (given.retry || usual.failure),
      retryAfterMs: given.retryAfterMs ?? waitAfter(response),
    };
  } finally {
    // A copy that is left half read would keep all of the body that the caller reads.
    for (const reader of readers) reader.cancel();
  }
}

const BODY_MEMBERS = new Set<unknown>(
  ["body", "arrayBuffer", "blob", "bytes", "clone", "formData", "json", "text"],
);

/** A view of a response whose body is a copy, made only if it is asked for. */
function lent(response: Response, readers: ChunkReader[]): Response {
  let copy: Response | undefined;
  const makeCopy = () => {
    const clone = response.clone();
    // Node has cancelled the original's body when a clone was collected.
    keepAlive(response, clone);
    if (!hasBody(clone)) return clone;
    readers.push(readerOf(clone.body));
    return withBody(response, streamOf(readers[0]));
  };
  return new Proxy(response, {
    get(_, name) {
      const owner = BODY_MEMBERS.has(name) ? copy ??= makeCopy() : copy ?? response;
      const value: unknown = Reflect.get(owner, name);
      return typeof value === "function" && name !== "constructor" ? value.bind(owner) : value;
    },
  });
}
