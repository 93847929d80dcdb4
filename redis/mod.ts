/**
 * Limits and a circuit that a fleet of processes shares through Redis. The application brings its
 * own client, such as node-redis or ioredis.
 *
 * ```ts
 * import { compose } from "@sentinel-ts/sentinel/policy";
 * import { type RedisClient, RedisRateLimiter, RedisSemaphore } from "@sentinel-ts/sentinel/redis";
 *
 * function limitGeocoding(client: RedisClient) {
 *   return compose(
 *     new RedisSemaphore({ client, name: "geocoder", permits: 20 }),
 *     new RedisRateLimiter({ client, name: "geocoder", limit: 50, interval: 1_000 }),
 *   );
 * }
 * ```
 *
 * @module
 */

export type { RedisClient } from "./connection/_drivers.ts";
export type { RedisOptions, RedisSnapshot } from "./connection/_connection.ts";
export {
  RedisCircuitBreaker,
  type RedisCircuitBreakerOptions,
  type RedisCircuitBreakerSnapshot,
} from "./breaker/circuit_breaker.ts";
export {
  RedisRateLimiter,
  type RedisRateLimiterOptions,
  type RedisRateLimiterSnapshot,
} from "./rate/rate_limiter.ts";
export { LeaseLostError } from "./semaphore/_leases.ts";
export {
  RedisSemaphore,
  type RedisSemaphoreOptions,
  type RedisSemaphoreSnapshot,
} from "./semaphore/semaphore.ts";
