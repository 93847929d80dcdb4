import { isObject } from "../check.ts";
import { nameError, sharedSymbol } from "../platform/across_copies.ts";

/** Why a run that made several attempts stopped. */
export type RetryReason =
  | "maxRetries"
  | "retryBreaker"
  | "fatal"
  | "stopped"
  | "budget"
  | "retryAfter"
  | "rejected";

/** When a control is asked: before a run's first attempt, or before a retry. */
export type ControlPhase = "newRequest" | "retry";

/** Several attempts failed. Its `cause` is the last one's error. */
export class RetryError extends AggregateError {
  /** @internal */
  static readonly brand: symbol = (/* @__PURE__ */ nameError(this, "RetryError"));
  /** The name of the Observer that made it, as in its metrics, if that has a `namespace` or a `subsystem`. */
  declare readonly source?: string | undefined;
  /** The attempts' errors, flat and in order. Past 100: the first and the last 99. */
  declare errors: unknown[];
  /** How many attempts failed, those left out of `errors` included. */
  declare readonly attempts: number;
  /** Why there was no further attempt. */
  declare readonly reason: RetryReason;

  /** Makes the error. By default `attempts` is the length of `errors`. */
  constructor(
    errors: readonly unknown[],
    { attempts = errors.length, reason = "maxRetries" }: {
      attempts?: number;
      reason?: RetryReason;
    } = {},
  ) {
    const cause = errors.at(-1);
    super(errors, `Failed after ${attempts} attempts (${reason}): ${messageOf(cause)}`, { cause });
    this.attempts = attempts;
    this.reason = reason;
  }
}

/** A deadline passed. It is also the `reason` of the attempt's signal. */
export class TimeoutError extends Error {
  /** @internal */
  static readonly brand: symbol = (/* @__PURE__ */ nameError(this, "TimeoutError"));
  /** The name of the Observer that made it, as in its metrics, if that has a `namespace` or a `subsystem`. */
  declare readonly source?: string | undefined;
  /** The length of the timeout, in ms. */
  readonly timeout: number | undefined;

  /** Makes the error. */
  constructor(message: string = "Timed out", options?: { cause?: unknown; timeout?: number }) {
    super(message, options);
    this.timeout = options?.timeout;
  }
}

/** A task had a bug rather than a failure. The stack shows where it was thrown. */
export class RecoveredPanic extends Error {
  /** @internal */
  static readonly brand: symbol = (/* @__PURE__ */ nameError(this, "RecoveredPanic"));
  /** The name of the Observer that made it, as in its metrics, if that has a `namespace` or a `subsystem`. */
  declare readonly source?: string | undefined;
  /** What was thrown; the same as `cause`. */
  readonly value: unknown;

  /** Wraps what was thrown. */
  constructor(value: unknown) {
    super(`Task panicked: ${messageOf(value)}`, { cause: value });
    this.value = value;
    const stack = read(value, "stack");
    if (typeof stack === "string") this.stack = `${this.name}: ${this.message}\nThrown as ${stack}`;
  }
}

function nameRefusal(type: { readonly prototype: Error }, name: string, code: string): symbol {
  Object.assign(type.prototype, { code });
  return nameError(type, name);
}

/** The base of every refusal to start an attempt. A refusal is never retried. */
export class RejectedError extends Error {
  /** @internal */
  static readonly brand: symbol = (/* @__PURE__ */ nameRefusal(this, "RejectedError", "REFUSED"));
  /** The name of the Observer that made it, as in its metrics, if that has a `namespace` or a `subsystem`. */
  declare readonly source?: string | undefined;
  /** How long until it is worth asking again, in ms, where that is known. */
  declare readonly retryAfterMs: number | undefined;
  /**
   * Why it was refused: `"QUEUE_FULL"`, `"OVERLOADED"` (shed by an adaptive limiter),
   * `"EVENT_LOOP_BUSY"`, `"QUEUE_TIMEOUT"`, `"RATE_LIMITED"`, `"TOO_MANY_KEYS"`, `"CIRCUIT_OPEN"`,
   * `"STOPPED"` (by a control), `"SHUTTING_DOWN"` or, if nothing more is known, `"REFUSED"`.
   */
  declare readonly code?: string | undefined;

  /** Makes the error. */
  constructor(
    message: string = "Refused",
    options?: { cause?: unknown; retryAfterMs?: number | undefined; code?: string | undefined },
  ) {
    super(message, options);
    this.retryAfterMs = options?.retryAfterMs;
    // Its own, so that it shows in a log, unless a subclass has a getter.
    Reflect.set(this, "code", options?.code ?? this.code);
  }
}

/** A control or a shutdown stopped the run. At `"retry"`, `cause` is what the run had failed with. */
export class ControlBreakerError extends RejectedError {
  /** @internal */
  static override readonly brand: symbol =
    (/* @__PURE__ */ nameRefusal(this, "ControlBreakerError", "STOPPED"));
  /** Where the run was stopped. */
  readonly phase: ControlPhase;

  /** Makes the error. */
  constructor(phase: ControlPhase, options?: { cause?: unknown; code?: string | undefined }) {
    const what = phase === "retry" ? "a retry" : "a new run";
    super(`Refused ${what}: stopped by a control or a shutdown`, options);
    this.phase = phase;
  }
}

/** There was no free slot, and no room to wait for one. */
export class QueueFullError extends RejectedError {
  /** @internal */
  static override readonly brand: symbol =
    (/* @__PURE__ */ nameRefusal(this, "QueueFullError", "QUEUE_FULL"));
}

/** No slot came free within `queueTimeout`. */
export class QueueTimeoutError extends RejectedError {
  /** @internal */
  static override readonly brand: symbol =
    (/* @__PURE__ */ nameRefusal(this, "QueueTimeoutError", "QUEUE_TIMEOUT"));
}

/** The rate limit has no room within `maxWait`. */
export class RateLimitError extends RejectedError {
  /** @internal */
  static override readonly brand: symbol =
    (/* @__PURE__ */ nameRefusal(this, "RateLimitError", "RATE_LIMITED"));
}

/** The circuit is open, or half-open with all its probes out. */
export class CircuitOpenError extends RejectedError {
  /** @internal */
  static override readonly brand: symbol =
    (/* @__PURE__ */ nameRefusal(this, "CircuitOpenError", "CIRCUIT_OPEN"));
}

/** Says whose an error of Sentinel's is, unless an Observer further in has, named or not. Returns it. */
export function claim<E>(error: E, source: string | undefined): E {
  if (!isObject(error) || "source" in error) return error;
  const isOurs = error instanceof RejectedError || error instanceof TimeoutError ||
    error instanceof RetryError || error instanceof RecoveredPanic ||
    error.name === "FailedValueError";
  const enumerable = source !== undefined;
  if (isOurs) {
    Reflect.defineProperty(error, "source", { value: source, writable: true, enumerable });
  }
  return error;
}

/** A property of anything that can be thrown, even of an object whose getters throw. */
export function read(value: unknown, name: string): unknown {
  try {
    return isObject(value) ? value[name] : undefined;
  } catch {
    return undefined;
  }
}

/** `instanceof RejectedError`, for a bundle that has no other need of the class. */
export function isRefusal(error: unknown): boolean {
  return isObject(error) && sharedSymbol("RejectedError") in error;
}

/** By its name, which ours shares with that of `AbortSignal.timeout` from any realm. */
export function isTimeout(error: unknown): boolean {
  return read(error, "name") === "TimeoutError";
}

/** A line of text for anything that can be thrown. */
export function messageOf(value: unknown): string {
  const message = read(value, "message");
  if (typeof message === "string" && message !== "") return message;
  try {
    const text = String(value);
    return text === "[object Object]" ? JSON.stringify(value).slice(0, 200) : text;
  } catch {
    return "(a value that can't be printed)";
  }
}

/** The error of a run's last attempt, given what the run failed with. */
export function lastErrorOf(error: unknown): unknown {
  return error instanceof RetryError ? error.cause : error;
}
