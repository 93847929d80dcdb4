import { guard, reportToConsole } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import { type Scope, settle, type Step, type TimeLimit } from "../../internal/engine/scope.ts";
import { lastErrorOf, messageOf, read } from "../../internal/errors/classes.ts";

/** The attributes of a span. */
export type SpanAttributes = Record<
  string,
  string | number | boolean | string[] | number[] | boolean[] | undefined
>;

/** The part of an OpenTelemetry span that {@linkcode Tracing} uses. */
export interface Span {
  /** Sets an attribute. */
  setAttribute(name: string, value: boolean): unknown;
  /** Adds an exception event. */
  recordException(error: Error | string): unknown;
  /** Sets the status. */
  setStatus(status: { code: number; message?: string }): unknown;
  /** Ends the span. */
  end(): unknown;
}

/** The part of an OpenTelemetry tracer that {@linkcode Tracing} uses. */
export interface Tracer {
  /** Calls `fn` with a new span as the active one. */
  startActiveSpan(
    name: string,
    options: { attributes: SpanAttributes },
    fn: (span: Span) => unknown,
  ): unknown;
}

/** OpenTelemetry's `SpanStatusCode.ERROR`. */
const ERROR = 2;

/**
 * Runs its task in an active OpenTelemetry span. Compose it outside an observer for a span per run,
 * or list it in `policies` for one per attempt.
 *
 * ```ts
 * import { trace } from "@opentelemetry/api";
 * import { compose, Observer, Tracing } from "@sentinel-ts/sentinel";
 *
 * const tracer = trace.getTracer("shop");
 * const observer = new Observer({ maxRetries: 2, policies: [new Tracing(tracer, "attempt")] });
 * await compose(new Tracing(tracer, "load user"), observer).run(() => "done");
 * ```
 */
export class Tracing extends Layer {
  readonly #tracer: Tracer;
  readonly #name: string;
  readonly #attributes: SpanAttributes;

  /**
   * Names each span `name`, with these attributes and `sentinel.retry_count`.
   * @throws {TypeError | RangeError} For an unknown or invalid option.
   */
  constructor(tracer: Tracer, name: string, attributes: Readonly<SpanAttributes> = {}) {
    super();
    const action = "create Tracing";
    is.check(
      action,
      "tracer",
      tracer,
      is.withMethods("an OpenTelemetry tracer", "startActiveSpan"),
    );
    is.check(action, "name", name, is.string);
    is.check(action, "attributes", attributes, is.object);
    this.#tracer = tracer;
    this.#name = name;
    this.#attributes = { ...attributes };
  }

  /** @internal */
  override [around](next: Step): Step {
    return (scope) => {
      const { retryCount = 0 } = scope.settings;
      const attributes = { [RETRY_COUNT]: retryCount, ...this.#attributes };
      let result: Promise<unknown> | undefined;
      try {
        this.#tracer.startActiveSpan(this.#name, { attributes }, (span) => {
          let retries = retryCount;
          // A branch, so that the policies further out go on in their own span.
          result = next(
            scope.branch().defer({
              notify: ({ type }) => type === "retry" && setRetries(span, ++retries),
              succeeded: () => end(span),
              failed: (_, error) => {
                recordError(span, scope, error);
                end(span);
              },
            }),
          );
        });
      } catch (error) {
        reportToConsole(error);
      }
      // Work never fails for the sake of a trace.
      return result === undefined ? next(scope) : settle(scope, result);
    };
  }
}

const RETRY_COUNT = "sentinel.retry_count";

/** `Span` promises only booleans, but every OpenTelemetry span takes numbers and text as well. */
function set(span: Span, name: string, value: string | number): void {
  span.setAttribute(name, value as never);
}

const setRetries = guard((span: Span, count: number) => set(span, RETRY_COUNT, count), undefined);

const end = guard((span: Span) => void span.end(), undefined);

const recordError = guard((span: Span, scope: Scope, error: unknown) => {
  if (scope.aborted && !hasExpired(scope.deadline)) {
    span.setAttribute("sentinel.cancelled", true);
    return;
  }
  span.recordException(error instanceof Error ? error : messageOf(error));
  span.setStatus({ code: ERROR, message: messageOf(error) });
  set(span, "error.type", typeOf(lastErrorOf(error)));
}, undefined);

/** The error's name, or its class's if it never set one. `_OTHER` is the convention for neither. */
function typeOf(error: unknown): string {
  const name = read(error, "name");
  if (typeof name !== "string" || name === "") return "_OTHER";
  return name === "Error" && (error as Error).constructor?.name || name;
}

/** A timeout around the span aborts it as a caller would, but is an error. */
function hasExpired(deadline: TimeLimit | undefined): boolean {
  while (deadline !== undefined && !deadline.expired) deadline = deadline.outer;
  return deadline !== undefined;
}
