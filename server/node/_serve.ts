import type { Guard } from "../guard/_guard.ts";
import { hasVisited } from "../guard/context_of.ts";
import type { NodeExchange } from "./_exchange.ts";

/** The course of a request that `middleware` and `fastifyHook` share. */
export function serveOnNode<Args extends unknown[]>(
  guard: Guard<Args>,
  exchange: NodeExchange,
  args: Args,
): void {
  let isGuarded;
  try {
    isGuarded = !hasVisited(exchange.request, guard) && guard.serve(exchange, args);
  } catch (error) {
    return exchange.fail(error, false);
  }
  if (!isGuarded) exchange.next();
}
