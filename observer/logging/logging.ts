import * as is from "../../internal/check.ts";
import { plainError } from "./_plain_error.ts";
import type { Hooks, RunEvent } from "../hooks.ts";

/** The methods of a logger. */
export type LogLevel = "debug" | "info" | "warn" | "error";

/** `console`, pino, bunyan, winston or anything like them. */
export type Logger = Readonly<Record<LogLevel, (first: never, second: never) => void>>;

/** What a record is about: the start of an attempt, a retry, a refusal, or how a run ended. */
export type LogEvent = "attempt" | "retry" | "rejected" | "success" | "failure" | "cancelled";

/** Options for {@linkcode logging}. */
export interface LoggingOptions {
  /**
   * The level of each event, or false for no record.
   * By default `failure` is `"error"`, `retry` and `rejected` are `"warn"`, `success` and
   * `cancelled` are `"debug"`, and `attempt` is false
   */
  readonly levels?: { readonly [Event in LogEvent]?: LogLevel | false | undefined } | undefined;
  /** The message of each event. */
  readonly messages?: { readonly [Event in LogEvent]?: string | undefined } | undefined;
  /** More fields for every record, or a function that gives them. */
  readonly fields?:
    | Readonly<Record<string, unknown>>
    | ((event: RunEvent) => Readonly<Record<string, unknown>>)
    | undefined;
}

const DEFAULTS: Record<LogEvent, readonly [LogLevel | false, string]> = {
  attempt: [false, "attempt started"],
  retry: ["warn", "attempt failed, retrying"],
  rejected: ["warn", "task refused"],
  success: ["debug", "task succeeded"],
  failure: ["error", "task failed"],
  cancelled: ["debug", "task cancelled"],
};

const LEVELS = ["debug", "info", "warn", "error"];
const LOGGER = is.withMethods("a logger with debug, info, warn and error methods", ...LEVELS);
const LEVEL = is.either(is.oneOf(...LEVELS), { must: "false", isKind: (value) => value === false });

function forEachEvent(rule: is.Rule): Record<string, is.Rule> {
  return Object.fromEntries(Object.keys(DEFAULTS).map((event) => [event, rule]));
}

function recordAsJson(this: { readonly error?: unknown }): object {
  return { ...this, error: plainError(this.error) };
}

/**
 * Makes hooks that write a structured record for each event.
 *
 * ```ts
 * import { logging, Observer } from "@sentinel-ts/sentinel";
 *
 * const observer = new Observer({ hooks: logging(console, { levels: { success: "info" } }) });
 * await observer.run(() => "done", { metadata: { order: 17 } });
 * ```
 */
export function logging(logger: Logger = console, options: LoggingOptions = {}): Hooks {
  const action = "create logging hooks";
  is.check(action, "logger", logger, LOGGER);
  is.checkOptions(action, options, {
    levels: is.object,
    messages: is.object,
    fields: is.either(is.object, is.func),
  });
  const { levels = {}, messages = {}, fields } = options;
  is.checkGiven(`${action} with these "levels"`, levels, forEachEvent(LEVEL));
  is.checkGiven(`${action} with these "messages"`, messages, forEachEvent(is.string));

  // pino and bunyan take the record first, and serialise an error only under `err`.
  const isRecordFirst = is.hasMethods(logger, "bindings") ||
    is.hasMethods(logger, "addSerializers");
  // winston copies a record's fields and writes them as JSON, in which an error is `{}`.
  const isWinston = is.hasMethods(logger, "startTimer", "profile");

  const levelOf = (name: LogEvent) => levels[name] ?? DEFAULTS[name][0];
  const write = (name: LogEvent, event: RunEvent & { error?: unknown }) => {
    const level = levelOf(name);
    if (level === false) return;
    const { error, ...rest } = event;
    const all = {
      event: name,
      ...rest,
      [isRecordFirst ? "err" : "error"]: isWinston ? plainError(error) : error,
    };
    const record = {
      ...Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined)),
      ...(typeof fields === "function" ? fields(event) : fields),
    } as never;
    const message = (messages[name] ?? DEFAULTS[name][1]) as never;
    if (isRecordFirst) return void logger[level](record, message);
    // Any other logger gets the error itself, and the plain one if it writes the record as JSON.
    if (error !== undefined) Object.defineProperty(record, "toJSON", { value: recordAsJson });
    logger[level](message, record);
  };
  return {
    onAttempt: levelOf("attempt") ? (event) => write("attempt", event) : undefined,
    onRetry: (event) => write("retry", event),
    onRejected: (event) => write("rejected", event),
    onSettled: (event) => write(event.outcome, event),
  };
}
