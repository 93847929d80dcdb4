// Joining and leaving the families of a Prometheus registry.

import type { Metric } from "../metrics/_catalog.ts";
import { Family, isFamily, type Member } from "./_family.ts";
import { giveWayLater, isOverlapped } from "./_giving_way.ts";
import type { MetricsRegistry } from "../metrics/_registry.ts";

/** One member's part in one metric, under its full name. */
export interface Entry {
  readonly metric: Metric;
  readonly name: string;
  readonly help: string;
  readonly member: Member;
}

/** Throws if any of these can't join. With `replace`, a member of the same labels is no obstacle. */
export function checkRoom(
  registry: MetricsRegistry,
  entries: readonly Entry[],
  replace = false,
): void {
  for (const entry of entries) {
    const { name, found } = find(registry, entry);
    const clash = found === undefined ? undefined : clashOf(entry, found, replace);
    if (clash) throw new Error(`Cannot register metrics: "${name}" is already registered ${clash}`);
  }
}

function clashOf({ metric, member }: Entry, found: unknown, replace: boolean): string | undefined {
  if (!isFamilyOf(metric, found)) return metric.givesWay ? undefined : "by something else";
  // The one that is replaced may have had other label names, if it was alone.
  const [{ shape } = member] = found.members.values();
  const isAlone = replace && found.members.size === 1 && found.members.has(member.id);
  if (shape !== member.shape && !isAlone) return `with other label names: ${shape}`;
  if (replace || (found.members.get(member.id) ?? member) === member) return undefined;
  return "by an observer or a policy with the same labels; give each its own subsystem or " +
    "constLabels, or register with { replace: true }";
}

/** Takes out, with all their metrics, the others that have these entries' names and labels. */
export function evictRivals(registry: MetricsRegistry, entries: readonly Entry[]): void {
  for (const entry of entries) {
    const { found } = find(registry, entry);
    const rival = isFamilyOf(entry.metric, found) && found.members.get(entry.member.id);
    if (rival && rival !== entry.member) rival.withdraw(registry);
  }
}

/** Adds entries for which {@linkcode checkRoom} has found room. */
export function join(registry: MetricsRegistry, entries: readonly Entry[]): void {
  for (const entry of entries) {
    const { metric, member } = entry;
    let { found } = find(registry, entry);
    if (found === undefined && !(metric.givesWay && isOverlapped(registry, entry))) {
      registry.registerMetric((found = new Family(metric, entry.name, entry.help)) as never);
      if (metric.givesWay) giveWayLater(registry);
    }
    if (isFamilyOf(metric, found)) found.members.set(member.id, member);
  }
}

export function leave(registry: MetricsRegistry, entries: readonly Entry[]): void {
  for (const entry of entries) {
    const { name, found } = find(registry, entry);
    if (!isFamily(found) || found.members.get(entry.member.id) !== entry.member) continue;
    found.members.delete(entry.member.id);
    if (found.members.size === 0) registry.removeSingleMetric(name);
  }
}

/** Whether the registry has none of these names any more, as after its `clear()`. */
export function wasCleared(registry: MetricsRegistry, entries: readonly Entry[]): boolean {
  return entries.length > 0 && entries.every((entry) => !find(registry, entry).found);
}

function isFamilyOf(metric: Metric, found: unknown): found is Family {
  return isFamily(found) && found.metric.name === metric.name && found.metric.key === metric.key;
}

function find(
  registry: MetricsRegistry,
  { name, metric }: Entry,
): { name: string; found: unknown } {
  const found = registry.getSingleMetric(name);
  if (found !== undefined || metric.kind !== "counter") return { name, found };
  // A registry merged from OpenMetrics ones knows a counter by its rewritten name.
  const short = name.replace(/_total$/, "");
  const rewritten = registry.getSingleMetric(short);
  return isFamilyOf(metric, rewritten) ? { name: short, found: rewritten } : { name, found };
}
