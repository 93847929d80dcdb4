import { hasMethods } from "../../internal/check.ts";
import { Classifier } from "../../internal/engine/classifier.ts";
import { messageOf, read } from "../../internal/errors/classes.ts";
import { findCause } from "../../internal/errors/find.ts";
import { fatal, isTransient, retryAfter, retryAfterOf } from "../../internal/errors/tags.ts";
import type { Policy } from "../../internal/types.ts";
import { type Kind, TAGS } from "./_kinds.ts";

/**
 * Makes a policy that explains gRPC's status codes to the policies around it, so it goes last.
 * `UNAVAILABLE`, `ABORTED` and `RESOURCE_EXHAUSTED` are retried, after `grpc-retry-pushback-ms` if
 * the server sends that. A caller's mistake, such as `NOT_FOUND`, is a `clientError`. The error
 * itself is thrown on unchanged.
 *
 * ```ts
 * import { compose, grpcErrors } from "@sentinel-ts/sentinel/policy";
 * import { Retry } from "@sentinel-ts/sentinel/retry";
 *
 * const policy = compose(new Retry(), grpcErrors());
 * await policy.run(() => {
 *   throw Object.assign(new Error("5 NOT_FOUND"), { code: 5, details: "No such user" });
 * }).catch((error) => console.log(error.code)); // 5, after one attempt
 * ```
 */
export function grpcErrors(): Policy {
  return new Classifier(tag);
}

const KINDS: Readonly<Record<number, Kind>> = {
  1: "cancelled", // CANCELLED
  2: "failed", // UNKNOWN
  3: "mistake", // INVALID_ARGUMENT
  4: "timedOut", // DEADLINE_EXCEEDED
  5: "mistake", // NOT_FOUND
  6: "mistake", // ALREADY_EXISTS
  7: "mistake", // PERMISSION_DENIED
  8: "overloaded", // RESOURCE_EXHAUSTED
  9: "mistake", // FAILED_PRECONDITION
  10: "conflict", // ABORTED
  11: "mistake", // OUT_OF_RANGE
  12: "mistake", // UNIMPLEMENTED
  13: "failed", // INTERNAL
  14: "unreachable", // UNAVAILABLE
  15: "failed", // DATA_LOSS
  16: "mistake", // UNAUTHENTICATED
};

/** A message over the size limit is RESOURCE_EXHAUSTED too, and would be just as large again. */
const TOO_LARGE = /message (that decompresses to a size|with a size|larger than max)/;

/** A DOMException has a small number for its `code` too. */
function isStatus(error: object): boolean {
  const code = read(error, "code");
  return typeof code === "number" && code in KINDS &&
    (typeof read(error, "details") === "string" || hasMethods(read(error, "metadata"), "get"));
}

function tag(error: object): void {
  const status = findCause(error, isStatus);
  if (status === undefined) return;
  const kind = KINDS[read(status, "code") as number];
  TAGS[kind === "overloaded" && TOO_LARGE.test(messageOf(status)) ? "mistake" : kind](error);

  const pushback = pushbackOf(status);
  if (pushback === undefined || !isTransient(error)) return;
  // By gRPC's rules, anything but a whole number ≥ 0 forbids a retry.
  if (!/^\d+$/.test(pushback)) fatal(error);
  else if (retryAfterOf(error) === undefined) retryAfter(error, Number(pushback));
}

/** The metadata of grpc-js gives a list of values, and that of Connect one value or null. */
function pushbackOf(status: object): string | undefined {
  const metadata = read(status, "metadata") as Map<string, unknown>;
  if (!hasMethods(metadata, "get")) return undefined;
  return [metadata.get("grpc-retry-pushback-ms")].flat()[0]?.toString();
}
