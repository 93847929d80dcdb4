// A handler that goes on after it was answered for would throw at its next write, and may end the
// process. So its response becomes like that of a client who has left.

import { ignore } from "../../internal/callback.ts";
import type { NodeResponse } from "../types.ts";

const SETTERS = ["setHeader", "setHeaders", "appendHeader", "removeHeader", "writeHead", "end"];

/** How many writes are taken before back pressure, which then never lifts. */
const MAX_WRITES = 16;

export function dropLateWrites(response: NodeResponse): void {
  const drop = (...args: unknown[]) => {
    const callback = args.at(-1);
    if (typeof callback === "function") queueMicrotask(callback as () => void);
    return response;
  };
  for (const name of SETTERS) Reflect.set(response, name, drop);

  let writes = 0;
  const write = (...args: unknown[]) => {
    if (++writes <= MAX_WRITES) return drop(...args), true;
    const callback = args.at(-1);
    // In a turn of its own, so that a loop which ignores the error can't hold up the others.
    if (typeof callback === "function") {
      setTimeout(() => callback(new Error("The response has ended")), 0);
    }
    return false;
  };
  Object.assign(response, { write, flushHeaders: ignore });
  response.once("close", () => {
    repeatClose(response);
    // `pipeline` throws at a response that is closed, and leaves its source open.
    const isFull = { get: () => writes > MAX_WRITES, set: ignore, configurable: true };
    Object.defineProperties(response, { closed: isFull, destroyed: isFull });
  });
}

/** `pipe`, `pipeline` and event streams stop at "close", so it is told to those who listen too late. */
function repeatClose(response: NodeResponse): void {
  const on = Reflect.get(response, "on");
  Reflect.set(response, "on", (event: string, listener: () => void) => {
    if (event !== "close") return on.call(response, event, listener);
    queueMicrotask(() => listener.call(response));
    return response;
  });
}
