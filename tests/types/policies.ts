// Never run: `deno check` passes only if these types are inferred, and these mistakes caught.

import {
  batch,
  Cache,
  circuit,
  compose,
  type Context,
  Fallback,
  findError,
  Observer,
  PerKey,
  type Policy,
  RateLimitError,
  retry,
  type RunOptions,
  StateMachine,
  type Task,
  Timeout,
} from "../../mod.ts";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true
  : false;

/** `typeOf(value).is<T>(true)` compiles only if the value's type is exactly `T`. */
declare function typeOf<Actual>(
  value: Actual,
): { is<Expected>(same: Same<Actual, Expected>): void };

declare const loadCount: (context: Context) => Promise<number>;
declare const thenable: PromiseLike<string>;
const timeout = new Timeout(100);

// A result is the task's, sync or async.
typeOf(timeout.run(() => Date.now())).is<Promise<number>>(true);
typeOf(new retry.Retry().run(loadCount)).is<Promise<number>>(true);
typeOf(new circuit.Semaphore(1).run(() => thenable)).is<Promise<string>>(true);
typeOf(compose().run(loadCount)).is<Promise<number>>(true);
typeOf(compose(new Observer(), timeout).run(loadCount)).is<Promise<number>>(true);

// A Fallback adds its own, through any depth of compose.
const orNull = new Fallback(() => null);
const orText = new Fallback((error) => Promise.resolve(String(error)));
const mapping = new Fallback((cause) => {
  throw new Error("mapped", { cause });
});
typeOf(orNull.run(loadCount)).is<Promise<number | null>>(true);
typeOf(compose(orText, timeout).run(loadCount)).is<Promise<number | string>>(true);
typeOf(compose(compose(timeout, orNull), orText).run(loadCount)).is<
  Promise<number | string | null>
>(true);
typeOf(compose(new Fallback(() => undefined), timeout).run(loadCount)).is<
  Promise<number | undefined>
>(true);
typeOf(compose(new Fallback(() => false), timeout).run(loadCount)).is<Promise<number | boolean>>(
  true,
);
typeOf(compose(mapping, timeout).run(loadCount)).is<Promise<number>>(true);
typeOf(compose(...[timeout, orNull]).run(loadCount)).is<Promise<number | null>>(true);
// @ts-expect-error: the fallback's null can't be dropped
export const dropped: Promise<number> = compose(orNull, timeout).run(loadCount);
// @ts-expect-error: nor by calling it a plain Policy
export const plain: Policy = compose(orNull, timeout);
export const declared: Policy<null> = compose(orNull, timeout);

// Users' own policies: an object, a class, and one that declares a value of its own.
const literal = {
  run: <T>(task: Task<T>, options?: RunOptions): Promise<T> => timeout.run(task, options),
};
const annotated: Policy = { run: (task, options) => compose().run(task, options) };
class Audit implements Policy {
  run<T>(task: Task<T>, options?: RunOptions): Promise<T> {
    return compose().run(task, { ...options, metadata: { audited: true } });
  }
}
const orBusy: Policy<"busy"> = {
  run: (task, options) => timeout.run(task, options).catch(() => "busy" as const),
};
class OrZero implements Policy<0n> {
  run<T>(task: Task<T>, options?: RunOptions): Promise<T | 0n> {
    return timeout.run(task, options).catch(() => 0n as const);
  }
}
typeOf(compose(literal, annotated, new Audit()).run(loadCount)).is<Promise<number>>(true);
typeOf(compose(orBusy, literal).run(loadCount)).is<Promise<number | "busy">>(true);
const orZero: Policy<0n> = new OrZero();
typeOf(compose(orZero, literal).run(loadCount)).is<Promise<number | 0n>>(true);
// `implements` leaves no trace in a class's type, so the result widens rather than lies.
typeOf(compose(new OrZero(), literal).run(loadCount)).is<Promise<unknown>>(true);
// @ts-expect-error: a function is no policy
compose(loadCount);
// @ts-expect-error: nor is a class
compose(retry.Retry);

// A context is run options, and a mistake in options is caught.
timeout.run((context) => timeout.run(loadCount, context));
timeout.run((context) => timeout.run(loadCount, { ...context, timeout: 5 }));
timeout.run((context) => new circuit.Semaphore(1).acquire(context));
// @ts-expect-error: a promise is no task
timeout.run(Promise.resolve(1));
// @ts-expect-error: misspelt
timeout.run(loadCount, { maxRetry: 1 });
// @ts-expect-error: a context is read-only
timeout.run((context) => context.retryCount = 1);
// @ts-expect-error: milliseconds are numbers
new Timeout("5000");
// @ts-expect-error: no such cancellation
new Timeout(1, { cancellation: "kill" });
// @ts-expect-error: a strategy is a function
new retry.Retry({ retryStrategy: 100 });
// @ts-expect-error: a rate needs its interval
new circuit.RateLimiter({ limit: 1 });

// Cache and StateMachine keep to their types.
const counts = new Cache<number>({ ttl: 1 });
typeOf(counts.get("k", loadCount)).is<Promise<number>>(true);
// @ts-expect-error: not a number
counts.get("k", () => "text");

const door = new StateMachine<"open" | "shut", number, "push">({
  state: "shut",
  data: 0,
  transition: ({ data }) => ({ state: "open", data: data + 1 }),
  policy: compose(new retry.Retry(), timeout),
});
typeOf(door.state).is<"open" | "shut">(true);
// @ts-expect-error: no such event
door.handle("pull");
// @ts-expect-error: a fallback must give a state
new StateMachine<string, number>({ state: "a", data: 0, transition: (now) => now, policy: orNull });

// Errors keep their classes.
declare const error: unknown;
typeOf(findError(error, RateLimitError)).is<RateLimitError | undefined>(true);
typeOf(findError(error, (each): each is string => typeof each === "string")).is<string | undefined>(
  true,
);
typeOf(retry.fatal(new RangeError())).is<RangeError>(true);
typeOf(retry.transient("text")).is<Error>(true);

// A PerKey has its factory's policy, a Balancer its endpoints' type, and a batch its task's.
const perKey = new PerKey(() => new circuit.Semaphore(1));
typeOf(perKey.get("key")).is<circuit.Semaphore>(true);
typeOf(new Observer({ semaphore: perKey }).run(loadCount)).is<Promise<number>>(true);
typeOf(compose(new PerKey(() => orNull)).run(loadCount)).is<Promise<number | null>>(true);
const balancer = new circuit.Balancer(() => [new URL("http://a.test")]);
typeOf(balancer.run((context) => balancer.endpointOf(context))).is<Promise<URL>>(true);
for await (const result of batch(orNull, ["a"], (_, context) => loadCount(context))) {
  typeOf(result.item).is<string>(true);
  if (result.ok) typeOf(result.value).is<number | null>(true);
}
for await (const result of batch(new Observer(), new ReadableStream<number>(), (n) => n > 0)) {
  if (result.ok) typeOf(result.value).is<boolean>(true);
}
