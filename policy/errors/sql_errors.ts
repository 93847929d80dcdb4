import { Classifier } from "../../internal/engine/classifier.ts";
import { fatal } from "../../internal/errors/tags.ts";
import type { Policy } from "../../internal/types.ts";
import { TAGS } from "./_kinds.ts";
import { kindOf } from "./_sql_shapes.ts";

/**
 * Makes a policy that explains a database's errors to the policies around it, so it goes last. A
 * statement is retried only if it surely wasn't applied: after a deadlock or a refused connection,
 * but not after a lost connection or a timeout, be that the database's or one around this policy. A
 * broken constraint or bad syntax is a `clientError`. The error itself is thrown on unchanged.
 *
 * It knows pg, postgres.js, mysql2 and SQLite, also through Drizzle, Kysely and Prisma. The whole
 * task is what is retried, so make that one statement or one transaction.
 *
 * ```ts
 * import { compose, sqlErrors } from "@sentinel-ts/sentinel/policy";
 * import { Retry } from "@sentinel-ts/sentinel/retry";
 *
 * const policy = compose(new Retry(), sqlErrors());
 * await policy.run(() => {
 *   throw Object.assign(new Error("duplicate key"), { code: "23505" });
 * }).catch((error) => console.log(error.code)); // 23505, after one attempt
 * ```
 */
export function sqlErrors(): Policy {
  return new Classifier((error) => {
    const kind = kindOf(error);
    if (kind !== undefined) TAGS[kind](error);
  }, fatal);
}
