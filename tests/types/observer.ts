// Compile-only: `deno check` is the test.

import { metrics, trace } from "@opentelemetry/api";
import * as successor from "@prometheus-io/client";
import { createServer } from "node:http";
import pino from "pino";
import * as promClient from "prom-client";
import winston from "winston";
import {
  Cache,
  circuit,
  compose,
  Fallback,
  type Hooks,
  logging,
  metricsHandler,
  Observer,
  panic,
  type Policy,
  PolicyMetrics,
  retry,
  Tracing,
  VecObserver,
} from "../../mod.ts";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true
  : false;

/** `typeOf(value).is<T>()` compiles only if the value's type is exactly `T`. */
declare function typeOf<Actual>(
  value: Actual,
): { is<Expected>(...mismatch: Same<Actual, Expected> extends true ? [] : [never]): void };

// @ts-expect-error: the check itself tells types apart
typeOf(1 as number).is<string>();

const observer = new Observer({
  namespace: "shop",
  metrics: ["successes", "durations"],
  retryStrategy: retry.withJitter(100, retry.exponential(100)),
  retryBreaker: circuit.onPanic(),
  semaphore: new circuit.Semaphore(1),
  circuitBreaker: { failureThreshold: 1, onStateChange: (_from, to) => to.length },
  rateLimiter: new circuit.RateLimiter({ limit: 1, interval: 1 }),
  hedge: { delay: 1 },
  policies: [new Fallback(() => null)],
});
observer satisfies Policy;
observer satisfies AsyncDisposable;

// @ts-expect-error: misspelt
new Observer({ maxRetry: 3 });
// @ts-expect-error: a metric goes by its key
new Observer({ metrics: ["in_flight"] });
// @ts-expect-error: misspelt inside an option that may also be a Policy
new Observer({ circuitBreaker: { failureTreshold: 1 } });
// @ts-expect-error: fixed for life
observer.useConfig({ namespace: "shop" });

// Results.
typeOf(observer.run(() => 1)).is<Promise<number>>();
typeOf(observer.run(() => Promise.resolve("a"))).is<Promise<string>>();
typeOf(observer.run(({ key }) => key ?? panic("no key"))).is<Promise<string>>();
typeOf(observer.run(({ signal }) => fetch("", { signal }), { failWhen: ({ ok }) => !ok }))
  .is<Promise<Response>>();
typeOf(observer.run((context) => observer.run(() => 1, context))).is<Promise<number>>();
typeOf(compose(new Fallback(() => null), observer).run(() => 1)).is<Promise<number | null>>();
// @ts-expect-error: failWhen is given the task's value
observer.run(() => 1, { failWhen: (value: string) => value === "" });

const result = await observer.tryRun(() => Promise.resolve(1));
// @ts-expect-error: not before `ok` is checked
result.value;
if (result.ok) typeOf(result.value).is<number>();
else typeOf(result.error).is<unknown>();

const load = observer.wrap(({ retryCount }, id: number, suffix?: string) =>
  Promise.resolve(`${retryCount}${id}${suffix}`)
);
typeOf(load).is<(id: number, suffix?: string) => Promise<string>>();
// @ts-expect-error: the arguments keep their types
load("1");

// Labels.
const vec = new VecObserver({ labelNames: ["service", "method", "zone"], maxRetries: 1 });
typeOf(vec.with({ service: "a", method: "b", zone: "c" })).is<Observer>();
vec.withLabels("a", "b", "c");
// @ts-expect-error: a wrong name
vec.with({ service: "a", mehtod: "b", zone: "c" });
// @ts-expect-error: one too many
vec.with({ service: "a", method: "b", zone: "c", host: "d" });
// @ts-expect-error: one missing
vec.remove({ service: "a", method: "b" });
// @ts-expect-error: values are strings
vec.with({ service: "a", method: "b", zone: 1 });
// @ts-expect-error: too few values
vec.withLabels("a", "b");

const curried = vec.curryWith({ method: "b" });
curried.with({ service: "a", zone: "c" });
curried.withLabels("a", "c");
curried.curryWith({ service: "a", zone: "c" }).withLabels();
// @ts-expect-error: a wrong name
vec.curryWith({ mehtod: "b" });
// @ts-expect-error: a wrong name beside a right one
vec.curryWith({ service: "a", mehtod: "b" });
// @ts-expect-error: already fixed
curried.with({ service: "a", method: "b", zone: "c" });
// @ts-expect-error: already fixed
curried.curryWith({ method: "b" });
// @ts-expect-error: too many values
curried.withLabels("a", "b", "c");

// A vector's type can be written down, and curried views have the same kind of type.
const declared: VecObserver<["service", "method"]> = new VecObserver({
  labelNames: ["service", "method"],
});
const byMethod: VecObserver<["method"]> = declared.curryWith({ service: "a" });
byMethod.withLabels("b");

// Names that are known only at run time are checked only then.
const dynamic = new VecObserver({ labelNames: "a,b".split(",") });
dynamic.curryWith({ a: "1" }).with({ b: "2" });
dynamic.withLabels("1", "2");

// Other libraries' objects fit as they are.
for (
  const registry of [
    promClient.register,
    new promClient.Registry<promClient.OpenMetricsContentType>(),
    new promClient.AggregatorRegistry(),
    successor.register,
    new successor.Registry<successor.OpenMetricsContentType>(),
  ]
) {
  observer.register(registry);
  vec.unregister(registry);
  metricsHandler(registry) satisfies (request: Request) => Promise<Response>;
}
// @ts-expect-error: not a registry
observer.register({});

logging(console) satisfies Hooks;
logging(pino());
logging(winston.createLogger());
logging(pino().child({ service: "shop" }), { fields: ({ key }) => ({ key }) });
// @ts-expect-error: not a level
logging(console, { levels: { retry: "loud" } });
// @ts-expect-error: not a logger
logging({ log() {} });

const tracing = new Tracing(trace.getTracer("shop"), "run", { "db.system": "redis", port: 1 });
typeOf(compose(tracing, observer).run(() => 1)).is<Promise<number>>();
// @ts-expect-error: the API object is not a tracer
new Tracing(trace, "run");

observer.useConfig({
  hooks: [logging(), {
    onSettled: ({ outcome }) => typeOf(outcome).is<"success" | "failure" | "cancelled">(),
  }],
});

const meter = metrics.getMeter("shop");
const policies = { users: new Cache<string>({ ttl: 1 }), db: new circuit.AdaptiveLimiter() };
typeOf(new PolicyMetrics({ policies }).exportTo(meter)).is<() => void>();
observer.exportTo(meter);
// @ts-expect-error: the API object is not a meter
observer.exportTo(metrics);
// @ts-expect-error: a composition has no snapshot
new PolicyMetrics({ policies: { all: compose() } });

const [child] = new VecObserver({ labelNames: ["host", "op"] }).curryWith({ op: "get" }).children();
typeOf(child.labels).is<Record<"host", string>>();

createServer(metricsHandler());
Deno.serve({ hostname: "127.0.0.1" }, metricsHandler());
typeOf(metricsHandler()(new Request("http://localhost/"))).is<Promise<Response>>();

new circuit.CircuitBreaker({ restore: new circuit.CircuitBreaker().save() });
