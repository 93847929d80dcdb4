import { ATTEMPT } from "../../internal/engine/attempt.ts";
import { waitBeforeCall } from "../../internal/engine/pause.ts";
import type { OptionsOrContext } from "../../internal/engine/open_run.ts";
import type { Context } from "../../internal/types.ts";
import { DEFAULT_MAX_RETRY_AFTER, MAX_RETRY_AFTER } from "../../retry/retry_loop.ts";
import type { Quotas, Report } from "./_origins.ts";

/**
 * One call's waits for a quota. They are within its attempts, since only there is the origin known,
 * and since a call may have queued in its policy from before the quota ran out.
 */
export class QuotaWait {
  readonly #quotas: Quotas;

  constructor(quotas: Quotas) {
    this.#quotas = quotas;
  }

  async turn(origin: string, context: Context): Promise<Report | undefined> {
    if (!this.#quotas.isHeld(origin)) return undefined;
    const { scope } = (context as OptionsOrContext)[ATTEMPT]!;
    return await waitBeforeCall(context, (source) => {
      const most = scope.find(MAX_RETRY_AFTER) ?? DEFAULT_MAX_RETRY_AFTER;
      return this.#quotas.turn(origin, Math.min(most, context.remaining ?? Infinity), source);
    });
  }
}
