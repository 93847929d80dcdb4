import { markSymptom } from "../../internal/errors/overload.ts";
import {
  clientError,
  fatal,
  isTransient,
  noEvidence,
  transient,
} from "../../internal/errors/tags.ts";

/** The task may know better: a read is safe to repeat, whatever became of the first. */
function notRetried(error: object): object {
  return isTransient(error) ? error : fatal(error);
}

/** What can go wrong with a call, and the tags that tell retries, breakers and limiters. */
export const TAGS = {
  /** It lost to another transaction, and was undone. */
  conflict: (error) => noEvidence(transient(error)),
  unreachable: transient,
  overloaded: (error) => markSymptom(transient(error), "overload"),
  /** It may have been applied, as may one that `failed`. */
  timedOut: (error) => markSymptom(notRetried(error), "timeout"),
  failed: notRetried,
  cancelled: (error) => noEvidence(notRetried(error)),
  mistake: (error) => isTransient(error) || clientError(error),
} satisfies Record<string, (error: object) => unknown>;

export type Kind = keyof typeof TAGS;
