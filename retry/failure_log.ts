import { RetryError, type RetryReason } from "../internal/errors/classes.ts";

const MAX_ERRORS = 100;

/** The errors of a run's attempts: flat, in order, and no more than the first and the last 99. */
export class FailureLog {
  readonly #errors: unknown[] = [];
  #attempts = 0;
  #entries = 0;
  #latest: unknown;

  add(error: unknown): void {
    this.#entries++;
    this.#latest = error;
    if (error instanceof RetryError) {
      this.#errors.push(...error.errors);
      this.#attempts += error.attempts;
    } else {
      this.#errors.push(error);
      this.#attempts++;
    }
    this.#errors.splice(1, this.#errors.length - MAX_ERRORS);
  }

  /** What the run fails with: a lone error as it was, or else all of them. */
  toError(reason: RetryReason): unknown {
    if (this.#entries === 1) return this.#latest;
    return new RetryError(this.#errors, { attempts: this.#attempts, reason });
  }
}
