import { retry } from "@std/async/retry";
import { CircuitBreaker } from "@std/async/unstable-circuit-breaker";
import type { Scenario } from "../_measure.ts";
import { HOUR } from "../_peers.ts";
import { failsOnce, refused, task } from "../_tasks.ts";
import { each, sentinelBreaker, sentinelRetry } from "../scenarios.ts";

type Work = () => Promise<unknown>;

const withRetry = (work: Work) => retry(work, { maxAttempts: 4, minTimeout: 0 });

function withBreaker(minimumThroughput: number) {
  const breaker = new CircuitBreaker({ minimumThroughput, cooldownMs: HOUR });
  return (work: Work) => breaker.execute(work);
}

export const STD_SCENARIOS: readonly Scenario[] = [
  {
    name: "Retry alone",
    sentinel: (library) => each(sentinelRetry(library), task),
    peers: { "@std/async": () => each(withRetry, task) },
  },
  {
    name: "Retry, then success",
    sentinel: (library) => each(sentinelRetry(library), failsOnce()),
    peers: { "@std/async": () => each(withRetry, failsOnce()) },
  },
  {
    name: "Breaker alone",
    sentinel: (library) => each(sentinelBreaker(library, 5), task),
    peers: { "@std/async": () => each(withBreaker(5), task) },
  },
  {
    name: "Open circuit",
    sentinel: (library) => refused(sentinelBreaker(library, 1)),
    peers: { "@std/async": () => refused(withBreaker(1)) },
  },
];
