// @ts-nocheck: it is untyped, and plain `deno test` loads it.
import { Observer, retry, VecObserver } from "../../mod.ts";
import { occupied } from "./_contract.ts";
import { secondAttempt } from "./_subjects.ts";

const HOUR = 3_600_000;

export const subjects = [{
  name: "Observer with its defaults",
  create: () => new Observer(),
  waiting: (ms) =>
    secondAttempt(new Observer({ maxRetries: 1, retryStrategy: retry.constant(ms) })),
  options: {
    create: (options) => new Observer(options),
    numbers: [
      "timeout",
      "totalTimeout",
      "maxRetries",
      "maxRetryAfter",
      "maxConcurrency",
      "maxQueue",
      "queueTimeout",
    ],
  },
}, {
  name: "Observer with everything on",
  create: () =>
    new Observer({
      durationBuckets: [0.1, 1],
      totalTimeout: 2 * HOUR,
      maxConcurrency: 50,
      control: () => false,
      maxRetries: 2,
      retryBudget: new retry.RetryBudget(),
      hedge: { delay: HOUR },
      circuitBreaker: {},
      rateLimiter: { limit: 1e6, interval: HOUR },
      timeout: HOUR,
      policies: [{ run: (task, options) => task(options) }],
      hooks: { onSettled() {} },
    }),
  waiting: (ms) => occupied(new Observer({ maxConcurrency: 1 }), ms),
}, {
  name: "a child of a VecObserver",
  create: () => new VecObserver({ labelNames: ["route"], timeout: HOUR }).withLabels("/"),
}].map((subject) => ({ ...subject, module: import.meta.url }));
