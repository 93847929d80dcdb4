// `followRateLimit`: which quota a call counts against.

import { valueOf } from "../rules/_header_values.ts";
import { Quota } from "./_quota.ts";

/** How many quotas are remembered, and how many routes. */
const MAX_ENTRIES = 10_000;

/** The paths that GitHub doesn't count against its "core" quota, on github.com or a server's own. */
const GITHUB_PATHS: readonly (readonly [RegExp, string])[] = [
  [/^(\/api)?\/graphql\/?$/, "graphql"],
  [/^(\/api\/v3)?\/search\/code\b/, "code_search"],
  [/^(\/api\/v3)?\/search\//, "search"],
];

/** One client's quotas. An origin has one of its own, and one for each name that its answers give. */
export class Quotas {
  readonly #quotas = new Map<string, Quota>();
  /** The name that each route's last answer gave. Under a bare origin: that it answers as GitHub. */
  readonly #names = new Map<string, string>();

  /** The quota that a call to this URL is expected to count against. */
  expected(url: URL): Quota {
    const { origin, pathname } = url;
    const own = this.#named(origin, "");
    if (own.isUsedUp || this.#names.size === 0) return own;
    const name = this.#names.get(routeOf(url)) ??
      (this.#names.has(origin) ? gitHubResource(pathname) : "");
    return this.#named(origin, name);
  }

  /** The quota that an answer from this URL speaks of. */
  answeredBy(url: URL, headers: Headers): Quota {
    const resource = valueOf(headers, "x-ratelimit-resource");
    const name = resource || valueOf(headers, "x-ratelimit-bucket");
    if (resource) touch(this.#names, url.origin, resource);
    if (name) touch(this.#names, routeOf(url), name);
    return this.#named(url.origin, name);
  }

  #named(origin: string, name: string): Quota {
    const key = name ? `${origin} (${name})` : origin;
    return touch(this.#quotas, key, this.#quotas.get(key) ?? new Quota(key));
  }
}

/** Paths that differ only in their numeric ids are one route. */
function routeOf({ origin, pathname }: URL): string {
  return origin + pathname.replace(/\/\d+(?=\/|$)/g, "/0");
}

function gitHubResource(path: string): string {
  return GITHUB_PATHS.find(([pattern]) => pattern.test(path))?.[1] ?? "core";
}

/** Sets an entry as the most recent, and forgets the least recent if there are too many. */
function touch<V>(map: Map<string, V>, key: string, value: V): V {
  map.delete(key);
  if (map.size >= MAX_ENTRIES) map.delete(map.keys().next().value!);
  map.set(key, value);
  return value;
}
