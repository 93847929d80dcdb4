import { guard, reportToConsole } from "../internal/callback.ts";
import * as is from "../internal/check.ts";
import type { Deadline } from "../internal/deadline.ts";
import { around, Layer } from "../internal/layer.ts";
import type { Scope, Step } from "../internal/scope.ts";
import { messageOf } from "../internal/errors.ts";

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

  /** Names each span `name`, with these attributes and `sentinel.retry_count`. */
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
  [around](next: Step): Step {
    return (scope) => {
      const attributes = { "sentinel.retry_count": scope.retryCount, ...this.#attributes };
      let result: Promise<unknown> | undefined;
      try {
        this.#tracer.startActiveSpan(this.#name, { attributes }, (span) => {
          result = next(scope).then((value) => {
            end(span);
            return value;
          }, (error) => {
            recordError(span, scope, error);
            end(span);
            throw error;
          });
        });
      } catch (error) {
        reportToConsole(error);
      }
      // Work never fails for the sake of a trace.
      return result ?? next(scope);
    };
  }
}

const end = guard((span: Span) => void span.end(), undefined);

const recordError = guard((span: Span, scope: Scope, error: unknown) => {
  if (scope.aborted && !hasExpired(scope.deadline)) {
    span.setAttribute("sentinel.cancelled", true);
    return;
  }
  span.recordException(error instanceof Error ? error : messageOf(error));
  span.setStatus({ code: ERROR, message: messageOf(error) });
}, undefined);

/** A timeout around the span aborts it as a caller would, but is an error. */
function hasExpired(deadline: Deadline | undefined): boolean {
  return deadline !== undefined && (deadline.expired || hasExpired(deadline.outer));
}
