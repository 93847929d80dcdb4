import { ATTEMPT } from "../../internal/engine/attempt.ts";
import { pause } from "../../internal/engine/pause.ts";
import { abortSourceOf, type OptionsOrContext } from "../../internal/engine/open_run.ts";
import { findExit } from "../../internal/engine/scope.ts";
import type { Context } from "../../internal/types.ts";
import { DEFAULT_MAX_RETRY_AFTER } from "../../retry/retry_loop.ts";
import type { Quotas, Report } from "./_origins.ts";

/**
 * One call's waits for a quota. They are within its attempts, since only there is the origin known,
 * and since a call may have queued in its policy from before the quota ran out.
 */
export class QuotaWait {
  readonly #quotas: Quotas;
  #maxRetryAfter: number | undefined;

  constructor(quotas: Quotas) {
    this.#quotas = quotas;
  }

  /** `outer` is the context from the policy, and `context` that or one nested in it. */
  async turn(origin: string, context: Context, outer: Context): Promise<Report | undefined> {
    // Only a first attempt finds the retry loop among its exits.
    const { scope } = (outer as OptionsOrContext)[ATTEMPT]!;
    this.#maxRetryAfter ??= findExit(scope, (exit) => exit.maxRetryAfter !== undefined)
      ?.maxRetryAfter;
    if (!this.#quotas.isHeld(origin)) return undefined;

    const resumes = [...new Set([context, outer])].map(pause);
    try {
      const most = this.#maxRetryAfter ?? DEFAULT_MAX_RETRY_AFTER;
      const maxWait = Math.min(most, outer.remaining ?? Infinity);
      return await this.#quotas.turn(origin, maxWait, abortSourceOf(context));
    } finally {
      for (const resume of resumes) resume();
    }
  }
}
