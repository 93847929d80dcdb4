import { read } from "../../internal/errors/classes.ts";
import { findCause } from "../../internal/errors/find.ts";
import { Classifier } from "../../internal/engine/classifier.ts";
import {
  clientError,
  fatal,
  retryAfter,
  retryAfterOf,
  transient,
} from "../../internal/errors/tags.ts";
import type { Policy } from "../../internal/types.ts";
import { answerIn, isOutOfCredit, isPassingByName, secondaryLimitWait } from "./_shapes.ts";
import { isRetryable, retryAdvice, waitAfter } from "../rules/_status.ts";
import { isPermanent } from "../rules/_network_errors.ts";

/**
 * Makes a policy that explains an SDK's errors to the policies around it, so it goes last. A 4xx
 * that waiting won't mend becomes a `clientError`: it is not retried, and opens no circuit. The
 * wait that a server asks for reaches retries and pacers. The error itself is thrown on unchanged.
 *
 * It knows the errors of openai, Anthropic, Stripe, Octokit, axios, got, ky and AWS, and any other
 * with a `status` or `statusCode` on itself or on its `response`.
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
  if (isPermanent(error) || isPermanent(read(error, "detail"))) return void fatal(error);
  const source = findCause(error, (cause) => answerIn(cause) !== undefined);
  // `createFetch` has judged its own responses, by its own options.
  if (source === undefined || read(source, "name") === "HttpStatusError") return;
  const answer = answerIn(source)!;
  const secondaryWait = secondaryLimitWait(source, answer);
  const advice = retryAdvice(answer);
  const isPassing = !isOutOfCredit(source) &&
    (advice ?? (isRetryable(answer) || isPassingByName(source) || secondaryWait !== undefined));

  if (isPassing) transient(error);
  else if (answer.status < 500) return void clientError(error);
  else if (advice === false) fatal(error);

  const wait = waitAfter(answer) ?? secondaryWait;
  if (wait !== undefined && retryAfterOf(error) === undefined) retryAfter(error, wait);
}
