import { guard, ignore } from "../internal/callback.ts";
import { hasMethods, isObject } from "../internal/check.ts";
import { parts } from "../internal/engine/layer.ts";
import { details } from "../internal/parts.ts";
import { isPlain } from "./config/_plain.ts";
import type { ResolvedConfig } from "./config/_resolved.ts";
import { contradictionsIn, doubtsAbout } from "./config/_warnings.ts";
import type { Naming } from "./metrics/_naming.ts";
import type { Snapshot } from "./metrics/options.ts";

/** What `Observer.inspect` gives: plain JSON, for a person to read. */
export interface Inspection {
  /** The options in effect, with the preset spelt out. A function or a policy shows as its name. */
  readonly config: Readonly<Record<string, unknown>>;
  /**
   * The snapshot of the `observer` and of each part that has one, by the part's option. That of a
   * circuit also has its `state`, `since` (ms since 1970) and, unless it is closed, `openedBy`.
   */
  readonly state: Readonly<Record<string, Readonly<Record<string, unknown>>>>;
  /** Options that have no effect, or are unlikely to be meant. */
  readonly warnings: readonly string[];
}

export function inspect(resolved: ResolvedConfig, names: Naming, observer: Snapshot): Inspection {
  const { given, config, circuitBreaker, rateLimiter, adaptiveLimiter, hedge, retryBudget } =
    resolved;
  const metrics = { namespace: names.namespace, subsystem: names.subsystem };
  const { semaphore, policies } = config;
  const all = { semaphore, circuitBreaker, rateLimiter, adaptiveLimiter, hedge, retryBudget };
  const states = [
    ...Object.entries(all).flatMap(([name, part]) => statesOf(name, part)),
    ...policies?.flatMap((policy, i) => statesOf(`policies[${i}]`, policy)) ?? [],
  ];
  return {
    config: toJson({ ...metrics, ...config, retryBudget: retryBudget ?? config.retryBudget }),
    state: toJson({ observer, ...Object.fromEntries(states) }),
    warnings: [...contradictionsIn(given, config), ...doubtsAbout(config, names.buckets)],
  };
}

type Part = { snapshot(): object; [details]?(): object; readonly [parts]?: readonly unknown[] };

function statesOf(name: string, given: unknown): [string, object][] {
  const part = given as Part | undefined;
  if (part?.[parts]) return part[parts].flatMap((each, i) => statesOf(`${name}[${i}]`, each));
  if (!hasMethods(part, "snapshot")) return [];
  // A user's `snapshot` may do anything, and a debug page is needed most when things are broken.
  return [[name, guard(() => ({ ...part!.snapshot(), ...part![details]?.() }), {}, ignore)()]];
}

/** Deeper than any config or snapshot, and the end of a cyclic one. */
const MAX_DEPTH = 8;

function toJson<T>(value: unknown, depth = 0): T {
  if (typeof value === "function") return `[function ${value.name || "anonymous"}]` as T;
  if (typeof value === "number" && Number.isFinite(value)) return value + 0 as T;
  if (typeof value === "string" || typeof value === "boolean" || value === null) return value as T;
  if (!isObject(value)) return String(value) as T;
  if (depth < MAX_DEPTH && Array.isArray(value)) {
    return value.map((item) => toJson(item, depth + 1)) as T;
  }
  if (depth >= MAX_DEPTH || !isPlain(value)) return `[${value.constructor?.name ?? "Object"}]` as T;
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  return Object.fromEntries(entries.map(([name, item]) => [name, toJson(item, depth + 1)])) as T;
}
