// The course of a request that `middleware` and `fastifyHook` share.

import { type Answer, fromResponse, isResponse } from "../guard/_replies.ts";
import type { Ending, Guard } from "../guard/_guard.ts";
import { NodeExchange } from "./_exchange.ts";
import type { NodeRequest, NodeResponse } from "../types.ts";

/** How one framework takes a request further, or answers it. */
export interface Framework {
  readonly request: NodeRequest;
  readonly response: NodeResponse;
  next(): unknown;
  headerNames(): string[];
  removeHeader(name: string): void;
  /** `isLate` says that the handler has begun, and may yet try to answer too. */
  send(answer: Answer, isLate: boolean): void;
  fail(error: unknown, isLate: boolean): void;
}

/** The guards that each request has come to. */
const guardsOf = new WeakMap<NodeRequest, readonly object[]>();

export function serveOnNode<Args extends unknown[]>(
  guard: Guard<Args>,
  args: Args,
  framework: Framework,
): void {
  // Mounted on an app and again on a route, a guard would wait for the permit that it holds itself.
  const earlier = guardsOf.get(framework.request) ?? [];
  if (earlier.includes(guard)) return void framework.next();
  let options;
  try {
    options = guard.read(args);
  } catch (error) {
    return framework.fail(error, false);
  }
  if (options === undefined) return void framework.next();
  guardsOf.set(framework.request, [...earlier, guard]);
  const exchange = new NodeExchange(framework.request, framework.response, framework.next);
  const earlierHeaders = framework.headerNames();
  guard.run(exchange, options, args)
    .then((ending) => ending && close(ending, exchange, framework, earlierHeaders))
    .catch((error) => framework.fail(error, exchange.hasCalledHandler));
}

async function close(
  ending: NonNullable<Ending>,
  exchange: NodeExchange,
  framework: Framework,
  earlierHeaders: readonly string[],
): Promise<void> {
  const { request, response } = framework;
  const isLate = exchange.hasCalledHandler;
  const answer = isResponse(ending.answer) ? await fromResponse(ending.answer) : ending.answer;
  if (exchange.isOver) return;
  if (isLate && !response.headersSent) {
    // The handler's headers, such as a length or an encoding, are those of another response.
    for (const name of framework.headerNames()) {
      if (!earlierHeaders.includes(name)) framework.removeHeader(name);
    }
    // A framework destroys the connection if the handler fails later, so no other request may be on it.
    if (Reflect.get(request, "httpVersionMajor") === 1) response.setHeader("connection", "close");
  }
  if (ending.answer === undefined) framework.fail(ending.error, isLate);
  else if (!response.headersSent) framework.send(answer!, isLate);
  else if (isLate) response.destroy();
}
