import { read } from "../../internal/errors/classes.ts";
import { findCause } from "../../internal/errors/find.ts";
import { markSymptom, statusOf } from "../../internal/errors/overload.ts";
import { Classifier } from "../../internal/engine/classifier.ts";
import {
  clientError,
  fatal,
  retryAfter,
  retryAfterOf,
  transient,
} from "../../internal/errors/tags.ts";
import type { Policy } from "../../internal/types.ts";
import {
  answerIn,
  isClientTimeout,
  isRetryableByName,
  isThrottledByName,
  OUT_OF_CREDIT,
  waitInWords,
  wordsOf,
} from "./_shapes.ts";
import { isRetryable, isThrottled, retryAdvice, waitAfter } from "../rules/_status.ts";
import { isPermanent } from "../rules/_network_errors.ts";

/**
 * Makes a policy that explains an SDK's errors to the policies around it, so it goes last. A 4xx
 * that waiting won't mend becomes a `clientError`: it is not retried, and opens no circuit. The
 * wait that a server asks for reaches retries and pacers, and throttling and timeouts reach an
 * `AdaptiveLimiter`. The error itself is thrown on unchanged.
 *
 * It knows the errors of openai, Anthropic, Google, Stripe, Octokit, axios, got, ky and AWS, and any
 * other with a `status` or `statusCode` on itself or on its `response`.
 *
 * ```ts
 * import { compose } from "@sentinel-ts/sentinel/policy";
 * import { httpErrors } from "@sentinel-ts/sentinel/http";
 * import { Retry } from "@sentinel-ts/sentinel/retry";
 *
 * const policy = compose(new Retry(), httpErrors());
 * await policy.run(() => {
 *   throw Object.assign(new Error("No such model"), { status: 404 });
 * }).catch((error) => console.log(error.status)); // 404, after one attempt
 * ```
 */
export function httpErrors(): Policy {
  return new Classifier(tag);
}

function tag(error: object): void {
  // Stripe keeps a connection's error in `detail`.
  const roots = [error, read(error, "detail")];
  if (roots.some(isPermanent)) return void fatal(error);
  const source = findCause(error, (cause) => answerIn(cause) !== undefined);
  if (source === undefined) {
    if (roots.some((root) => findCause(root, isClientTimeout))) markSymptom(error, "timeout");
    return;
  }
  // `createFetch` has judged its own responses, by its own options.
  if (read(source, "name") === "HttpStatusError") return;

  const answer = answerIn(source)!;
  const { status } = answer;
  const words = wordsOf(source);
  const named = waitInWords(words, status);
  const advice = retryAdvice(answer);
  const isBusy = isThrottled(answer) || isThrottledByName(source) ||
    // An event's status is on no error, where a limiter could see it.
    ((status === 503 || status === 529) && statusOf(source) === undefined);
  const mayRetry = !(status === 429 && OUT_OF_CREDIT.test(words)) &&
    (advice ?? (isBusy || isRetryable(answer) || isRetryableByName(source) || named !== undefined));

  if (mayRetry) transient(error);
  else if (status < 500) return void clientError(error);
  else if (advice === false) fatal(error);

  if (isBusy) markSymptom(error, "overload");
  const wait = waitAfter(answer) ?? named;
  if (wait !== undefined && retryAfterOf(error) === undefined) retryAfter(error, wait);
}
