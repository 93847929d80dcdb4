// Checked, never run: the real clients fit, and the policies fit where a Policy goes.

import { Redis as Upstash } from "@upstash/redis";
import { Cluster, Redis } from "ioredis";
import * as valkey from "iovalkey";
import { createClient, createClientPool, createCluster, createSentinel } from "redis";
import * as redis4 from "redis4";
import type { Policy } from "../../policy/mod.ts";
import {
  RedisCircuitBreaker,
  type RedisClient,
  RedisRateLimiter,
  RedisSemaphore,
} from "../../redis/mod.ts";

export function clients(): RedisClient[] {
  return [
    createClient(),
    createClient({ RESP: 2 }),
    createClientPool(),
    createCluster({ rootNodes: [] }),
    createSentinel({ name: "main", sentinelRootNodes: [] }),
    new Redis(),
    new Cluster([]),
    redis4.createClient(),
    redis4.createCluster({ rootNodes: [] }),
    new valkey.Redis(),
    new valkey.Cluster([]),
    new Upstash({ url: "https://redis.example", token: "" }),
    // @ts-expect-error: a client that is still connecting is a promise.
    createClient().connect(),
    // @ts-expect-error: a URL is not a client.
    "redis://localhost",
  ];
}

export function policies(client: RedisClient): Policy[] {
  return [
    new RedisRateLimiter({ client, name: "a", limit: 1, interval: 1, onOutage: "allow" }),
    new RedisSemaphore({ client, name: "a", permits: 1, lease: 1_000, maxQueue: 0 }),
    new RedisCircuitBreaker({ client, name: "a", openTimeout: (opens) => opens * 1_000 }),
    // @ts-expect-error: a name is required.
    new RedisCircuitBreaker({ client }),
    // @ts-expect-error: there is no such mode.
    new RedisSemaphore({ client, name: "a", permits: 1, onOutage: "deny" }),
  ];
}
