// The caller's signal must abort the reading of a body, and nothing says when a stream's reading
// ends. So the signal holds the attempt's controller weakly, and the link goes when the response
// does, or when one of its methods has read it all.

import { isObject } from "../../internal/check.ts";
import { type AbortSource, AbortToken, type Relay, relay } from "../../internal/abort.ts";
import { keepAlive } from "../_keep_alive.ts";

const READERS = ["arrayBuffer", "blob", "bytes", "formData", "json", "text"];

const HELD = Symbol("held");
const MAX_HELD = 16;

// Absent on workerd before its compatibility date of May 2025, where a signal ends with its request.
const canCollect = typeof FinalizationRegistry === "function";
const links = canCollect ? new FinalizationRegistry<Relay>((link) => link.unlink()) : undefined;

/** Passes the caller's abort to `controller` for as long as the response can be read. */
export function followSignal(
  response: Response,
  source: AbortSource,
  controller: AbortController,
): void {
  if (source instanceof AbortToken && isAmongFirst(source)) {
    // The response too, since Deno's own abort ends with it.
    keepAlive(controller, response);
    return void relay(source, controller);
  }
  if (!isObject(response.body)) return;
  // A reader holds only the stream, and a `text()` under way may hold only fetch's own signal.
  for (const owner of [response, response.body, controller.signal]) keepAlive(owner, controller);
  // Deno's own abort ends with the Response. Elsewhere, collecting one frees its unread body.
  if ("Deno" in globalThis) keepAlive(response.body, response);
  const link = relay(source, canCollect ? weakly(controller) : controller);
  links?.register(controller, link!);
  unlinkWhenRead(response, link!);
}

/** An attempt soon ends, and may hold its first few responses outright, which costs far less. */
function isAmongFirst(attempt: AbortToken & { [HELD]?: number }): boolean {
  return (attempt[HELD] = (attempt[HELD] ?? 0) + 1) <= MAX_HELD;
}

/** On Deno, a listener on an `AbortSignal.timeout` would keep the process alive until that fires. */
function unlinkWhenRead(response: Response, link: Relay): void {
  for (const name of READERS) {
    const read: unknown = Reflect.get(response, name);
    if (typeof read !== "function") continue;
    const value = async function (this: Response) {
      const whole = await read.call(this);
      link.unlink();
      return whole;
    };
    Reflect.defineProperty(response, name, { value, configurable: true, writable: true });
  }
}

/** Apart from its caller, so that the closure can't hold the response. */
function weakly(controller: AbortController): { abort(reason: unknown): void } {
  const reference = new WeakRef(controller);
  return { abort: (reason) => reference.deref()?.abort(reason) };
}
