import { check, isObject, object } from "../../internal/check.ts";
import { shared } from "../../internal/platform/across_copies.ts";
import type { Context } from "../../internal/types.ts";

/** A request's visit to one guard. A request holds its latest, and so a stack of them. */
export interface Visit {
  readonly guard: object;
  /** The visit whose handler has passed the request on to this guard. */
  readonly outer: Visit | undefined;
  /** Absent until the handler is called. */
  readonly context: Context | undefined;
  /** Whether the guard has given its response to the code that called it. */
  readonly hasReturned: boolean;
  readonly isOver: boolean;
}

/** The fields of a subclass are added to the object that this is given. */
class Extension {
  constructor(target: object) {
    return target;
  }
}

/**
 * A private field on the request, which no log or copy of it shows. A WeakMap would do, but its
 * entries keep each request alive through V8's young collections, at twice the guard's whole cost.
 */
class Visits extends Extension {
  #latest: Visit | undefined;

  static get(request: unknown): Visit | undefined {
    return isObject(request) && #latest in request ? (request as Visits).#latest : undefined;
  }

  static set(request: object, visit: Visit): void {
    (#latest in request ? request : new Visits(request)).#latest = visit;
  }
}

/** Version 0.1 keeps its contexts in this map. It also holds the field that later copies agree on. */
const older: WeakMap<object, Context> & { visits?: Pick<typeof Visits, "get" | "set"> } = shared(
  "requestContexts",
  new WeakMap(),
);

export const visits: Pick<typeof Visits, "get" | "set"> = older.visits ??= Visits;
// So `contextOf` of 0.1 finds the context under one of our guards too.
older.get = (request) =>
  currentVisit(visits.get(request))?.context ?? WeakMap.prototype.get.call(older, request);

/** The visit that the code which holds the request is in. The outermost stays after its end. */
export function currentVisit(visit: Visit | undefined): Visit | undefined {
  while (visit?.outer && (visit.hasReturned || !visit.context)) visit = visit.outer;
  return visit;
}

/** Mounted on an app and again on a route, a guard would wait for the permit that it holds itself. */
export function hasVisited(request: object, guard: object): boolean {
  let visit = visits.get(request);
  while (visit !== undefined && visit.guard !== guard) visit = visit.outer;
  return visit !== undefined;
}

/**
 * The context of a request's run, or `undefined` if it has none, as when it was skipped. Its `signal`
 * aborts when the client leaves or a timeout passes, and it is valid options for a nested run.
 *
 * ```ts
 * import { Retry } from "@sentinel-ts/sentinel/retry";
 * import { contextOf, protect } from "@sentinel-ts/sentinel/server";
 *
 * const retry = new Retry();
 * const handler = protect(async (request) => {
 *   const user = await retry.run(() => ({ name: "guest" }), contextOf(request));
 *   return Response.json(user);
 * });
 * console.log((await handler(new Request("http://localhost/"))).status); // 200
 * ```
 *
 * @param request A `Request`, node:http's or Fastify's request, or Hono's `c` or `c.req`.
 * @throws {TypeError} If `request` is no object.
 */
export function contextOf(request: object): Context | undefined {
  check("get context", "request", request, object);
  const { raw, req } = request as { raw: object; req?: { raw: object } };
  const visit = visits.get(request) ?? visits.get(raw) ?? visits.get(req) ?? visits.get(req?.raw);
  return visit ? currentVisit(visit)!.context : older.get(request) ?? older.get(raw);
}
