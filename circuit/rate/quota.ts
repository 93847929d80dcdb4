import type { Key } from "../../internal/engine/scope.ts";
import type { Rate } from "./options.ts";

/** A key's rate, and what is left of its allowance once a run has been admitted or refused. */
export interface Quota extends Rate {
  /** Rounded down. It is 0 in a pause, and while calls wait. */
  readonly remaining: number;
  /** The ms until the allowance is whole again. */
  readonly resetMs: number;
  /** The ms until another call of the same cost fits, or 0 if one does now. On Redis it may be more. */
  readonly nextMs: number;
}

/** A step provides this to hear from each rate limiter further in, as that lets a run on or refuses it. */
export const QUOTA_LISTENER: Key<(quota: Quota) => void> = Symbol.for("sentinel.quotaListener");
