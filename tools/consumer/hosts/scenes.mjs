// Uses each portable entry with nothing but web-standard APIs, so that it runs wherever it is bundled for.

import * as entries from "../portable.mjs";

const { circuit, http, observer, policy, retry, server } = entries;

const hang = () => new Promise(() => {});
const delay = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));
const nameOfError = (promise) => promise.then(() => "no error", (error) => error.name);

/** Each is what it should resolve to, and a function of the upstream server's URL. */
const SCENES = {
  "every entry has exports": [
    true,
    () => Object.values(entries).every((entry) => Object.keys(entry).length > 0),
  ],
  "a timeout ends a task": ["TimeoutError", () => nameOfError(new policy.Timeout(5).run(hang))],
  "a hedge overtakes": ["second", () => {
    const attempts = [hang, () => "second"];
    return new retry.Hedge({ delay: 5 }).run(() => attempts.shift()());
  }],
  "a circuit opens": ["CircuitOpenError", async () => {
    const breaker = new circuit.CircuitBreaker({ failureThreshold: 1 });
    await nameOfError(breaker.run(() => Promise.reject(new Error("down"))));
    return nameOfError(breaker.run(() => {}));
  }],
  "limits queue": ["1,2,3", () => {
    const limits = policy.compose(
      new circuit.Semaphore(1),
      new circuit.RateLimiter({ limit: 1, interval: 5, maxWait: 60_000 }),
    );
    return Promise.all([1, 2, 3].map((n) => limits.run(() => delay(1, n))));
  }],
  "a protected handler holds its limit until its stream ends": ["503,late,1", async () => {
    const counted = new observer.Observer({ maxConcurrency: 1, maxQueue: 0 });
    const { readable, writable } = new TransformStream();
    const handler = server.protect(() => new Response(readable), {
      policy: counted,
      maxLag: 60_000,
    });
    const ask = () => handler(new Request("http://localhost/"));
    const [streaming, refused] = [await ask(), await ask()];
    new Response("late").body.pipeTo(writable);
    const text = await streaming.text();
    await counted.idle();
    return [refused.status, text, counted.snapshot().successes];
  }],
  "a vector forgets a child": [true, () => {
    const vector = new observer.VecObserver({ labelNames: ["host"] });
    vector.withLabels("db");
    vector.reset();
    return vector.shutdown();
  }],
  "an observer counts the retry of a fetch": ["200,1", async (upstream) => {
    const counted = new observer.Observer({ maxRetries: 1, timeout: 60_000 });
    const response = await http.createFetch({ policy: counted })(
      `${upstream}/fails-once?${Math.random()}`,
    );
    await response.text();
    return [response.status, counted.snapshot().retries];
  }],
  "a broken connection is an error, not a panic": ["2,0", async (upstream) => {
    const counted = new observer.Observer({ maxRetries: 1 });
    await nameOfError(http.createFetch({ policy: counted })(`${upstream}/hangs-up`));
    return [counted.snapshot().errors, counted.snapshot().panics];
  }],
};

/** Resolves to how many scenes were played, and what went wrong in them. */
export async function play(upstream) {
  const problems = [];
  for (const [name, [expected, scene]] of Object.entries(SCENES)) {
    const actual = await Promise.resolve(upstream).then(scene).catch((error) => error.stack);
    if (`${actual}` !== `${expected}`) problems.push(`${name}: ${actual}, not ${expected}`);
  }
  return { played: Object.keys(SCENES).length, problems };
}
