import assert from "node:assert/strict";
import { test } from "node:test";
import { context, SpanStatusCode, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import { BasicTracerProvider } from "@opentelemetry/sdk-trace-base";
import { compose, Observer, retry, Timeout, Tracing } from "../../../mod.ts";
import { delay, errorOf, failWith, hang } from "../../_helpers.ts";
import { captureConsole, failTimes } from "../_books.ts";

const boom = new Error("boom");

/** Wraps a test body, giving it a tracer of the real SDK and the spans that have ended. */
function traced(body) {
  return async () => {
    const spans = [];
    const processor = { onStart() {}, onEnd: (span) => spans.push(span) };
    const tracer = new BasicTracerProvider({ spanProcessors: [processor] }).getTracer("test");
    context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
    try {
      await body(tracer, spans);
    } finally {
      context.disable();
    }
  };
}

const idOf = (span) => span.spanContext().spanId;
const parentOf = (span) => span.parentSpanContext?.spanId;

test(
  "a run's span is the parent of its attempts' spans, and those of the task's",
  traced(async (tracer, spans) => {
    const observer = new Observer({
      maxRetries: 1,
      retryStrategy: retry.constant(1),
      policies: [new Tracing(tracer, "attempt")],
    });
    const value = await compose(new Tracing(tracer, "run", { "db.system": "redis" }), observer)
      .run(async (attempt) => {
        await delay(1);
        failTimes(1)(attempt);
        tracer.startSpan("query").end();
        return "ok";
      });
    const [first, query, second, run] = spans;
    assert.equal(value, "ok");
    assert.deepEqual(spans.map(({ name }) => name), ["attempt", "query", "attempt", "run"]);
    assert.deepEqual(spans.map(parentOf), [idOf(run), idOf(second), idOf(run), undefined]);
    assert.deepEqual([first, second].map((span) => span.attributes["sentinel.retry_count"]), [
      0,
      1,
    ]);
    assert.equal(run.attributes["db.system"], "redis");
    assert.deepEqual(
      [first, query, second, run].map(({ status }) => status.code === SpanStatusCode.ERROR),
      [true, false, false, false],
    );
  }),
);

test(
  "an error is recorded, and passes through untouched",
  traced(async (tracer, spans) => {
    assert.equal(await errorOf(new Tracing(tracer, "run").run(failWith(boom))), boom);
    assert.equal(await errorOf(new Tracing(tracer, "run").run(failWith("text"))), "text");
    assert.deepEqual(spans[0].status, { code: SpanStatusCode.ERROR, message: "boom" });
    const recorded = spans.map((
      { events: [{ name, attributes }] },
    ) => [name, attributes["exception.message"]]);
    assert.deepEqual(recorded, [["exception", "boom"], ["exception", "text"]]);
  }),
);

test(
  "a cancellation is marked, and is no error",
  traced(async (tracer, spans) => {
    const controller = new AbortController();
    const run = new Tracing(tracer, "run").run(hang, { signal: controller.signal });
    controller.abort(boom);
    await errorOf(run);
    const [{ attributes, status, events }] = spans;
    assert.deepEqual([attributes["sentinel.cancelled"], status.code, events], [
      true,
      SpanStatusCode.UNSET,
      [],
    ]);
  }),
);

for (const option of ["timeout", "totalTimeout"]) {
  test(
    `${option} ends a hung attempt's span as an error`,
    traced(async (tracer, spans) => {
      await new Observer({ [option]: 5, policies: [new Tracing(tracer, "attempt")] }).tryRun(hang);
      assert.equal(spans[0].status.code, SpanStatusCode.ERROR);
      assert.equal(spans[0].events[0].attributes["exception.type"], "TimeoutError");
    }),
  );
}

test(
  "hedges are siblings, and the loser is cancelled",
  traced(async (tracer, spans) => {
    const observer = new Observer({
      hedge: { delay: 1 },
      policies: [new Tracing(tracer, "attempt")],
    });
    let calls = 0;
    await compose(new Tracing(tracer, "run"), observer).run(() => calls++ ? "hedge" : hang());
    const attempts = spans.filter(({ name }) => name === "attempt");
    const run = spans.find(({ name }) => name === "run");
    assert.deepEqual(attempts.map(parentOf), [idOf(run), idOf(run)]);
    assert.deepEqual(attempts.map((span) => span.attributes["sentinel.cancelled"]), [
      undefined,
      true,
    ]);
  }),
);

test(
  "a queued run's span belongs to its own caller",
  traced(async (tracer) => {
    const observer = new Observer({
      maxConcurrency: 1,
      policies: [new Tracing(tracer, "attempt")],
    });
    const request = () =>
      tracer.startActiveSpan("request", async (span) => {
        const parent = await observer.run(() => delay(1, parentOf(trace.getActiveSpan())));
        return parent === idOf(span);
      });
    assert.deepEqual(await Promise.all([request(), request(), request()]), [true, true, true]);
  }),
);

test("with no SDK installed the task just runs", async () => {
  assert.equal(await new Tracing(trace.getTracer("none"), "run").run(() => "ok"), "ok");
});

test("a broken tracer or span fails no run, and the task runs once", async () => {
  const broken = () => assert.fail(boom);
  const tracers = [
    { startActiveSpan: broken },
    { startActiveSpan: (_name, _options, fn) => fn({ end: broken }) },
    { startActiveSpan: (_name, _options, fn) => (fn({ end() {} }), broken()) },
  ];
  let calls = 0;
  const reports = await captureConsole(["error"], async () => {
    for (const tracer of tracers) await new Tracing(tracer, "run").run(() => calls++);
  });
  assert.deepEqual([calls, reports.length], [3, 3]);
});

test("bad arguments are refused", () => {
  const tracer = trace.getTracer("none");
  assert.throws(() => new Tracing(trace, "run"), /"tracer" must be/);
  assert.throws(() => new Tracing(tracer), /"name" must be/);
  assert.throws(() => new Tracing(tracer, "run", "x"), /"attributes" must be/);
});

test(
  "a failed run's span has its last error's type and its number of retries",
  traced(async (tracer, spans) => {
    class Declined extends Error {}
    const observer = new Observer({ maxRetries: 2, policies: [new Tracing(tracer, "attempt")] });
    const errors = [new SyntaxError(), new Error(), new Declined()];

    await errorOf(
      compose(new Tracing(tracer, "run"), observer).run(({ retryCount }) =>
        Promise.reject(errors[retryCount])
      ),
    );
    await errorOf(new Tracing(tracer, "text").run(failWith("text")));

    assert.deepEqual(
      spans.map(({ attributes }) => [attributes["error.type"], attributes["sentinel.retry_count"]]),
      [["SyntaxError", 0], ["Error", 1], ["Declined", 2], ["Declined", 2], ["_OTHER", 0]],
    );
  }),
);

test(
  "a run's span counts its retries and nothing else that happens in it",
  traced(async (tracer, spans) => {
    const observer = new Observer({ maxRetries: 3, timeout: 1 });
    const tracing = new Tracing(tracer, "run");
    await compose(tracing, observer).run(({ retryCount }) => retryCount || hang());
    assert.deepEqual(spans[0].attributes, { "sentinel.retry_count": 1 });
  }),
);

test(
  "an error without a name is of the type _OTHER, and one without a class keeps its name",
  traced(async (tracer, spans) => {
    const errors = [
      { name: "" },
      { name: 5 },
      Object.assign(Object.create(null), { name: "Error" }),
    ];
    for (const error of [...errors, new DOMException("", "DataError")]) {
      await errorOf(new Tracing(tracer, "run").run(failWith(error)));
    }
    const types = spans.map(({ attributes }) => attributes["error.type"]);
    assert.deepEqual(types, ["_OTHER", "_OTHER", "Error", "DataError"]);
  }),
);

test(
  "an abort is a cancellation until a timeout around the span has passed, however far out",
  traced(async (tracer, spans) => {
    const within = (ms) =>
      compose(new Timeout(ms), new Timeout(60_000), new Tracing(tracer, "run"));
    const controller = new AbortController();
    const cancelled = errorOf(within(60_000).run(hang, { signal: controller.signal }));
    controller.abort();
    await Promise.all([cancelled, errorOf(within(1).run(hang))]);
    assert.deepEqual(spans.map(({ status }) => status.code), [
      SpanStatusCode.UNSET,
      SpanStatusCode.ERROR,
    ]);
  }),
);
