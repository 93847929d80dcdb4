import { QueueFullError, Timeout } from "../../policy/mod.ts";

const FULL = new QueueFullError("Refused: the limit is reached");

/**
 * Gradient2 as Netflix's concurrency-limits describes it, with its constants, and updated for each
 * call. Its bounds are an AdaptiveLimiter's, since its own 20 to 200 suit only some of the scenes.
 */
export function gradient2(timeout) {
  const inner = new Timeout(timeout);
  let [limit, inFlight, usual, samples] = [20, 0, 0, 0];
  const learn = (ms, concurrency) => {
    usual += (ms - usual) * (++samples <= 10 ? 1 / samples : 2 / 601);
    if (usual > 2 * ms) usual *= 0.95;
    if (concurrency < limit / 2) return;
    const gradient = Math.max(0.5, Math.min(1, 1.5 * usual / ms));
    limit = Math.max(1, Math.min(10_000, 0.8 * limit + 0.2 * (gradient * limit + 4)));
  };
  const run = async (task) => {
    if (inFlight >= Math.floor(limit)) throw FULL;
    const [start, concurrency] = [performance.now(), ++inFlight];
    try {
      return await inner.run(task);
    } finally {
      inFlight--;
      // An instant 429 has no latency to learn from.
      if (performance.now() > start) learn(performance.now() - start, concurrency);
    }
  };
  return { policy: { run }, limit: () => Math.floor(limit) };
}
