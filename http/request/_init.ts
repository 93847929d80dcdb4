import { hasMethods } from "../../internal/check.ts";
import { read } from "../../internal/errors/classes.ts";

/** Whether it is a Request, of the runtime or of a package such as undici. */
export function isRequest(value: unknown): value is Request {
  return value instanceof Request ||
    (hasMethods(value, "clone") && typeof read(value, "url") === "string" &&
      typeof read(value, "method") === "string");
}

/** A Request's options that `init` can carry, with the values that needn't be said. */
const USUAL = {
  method: "GET",
  redirect: "follow",
  cache: "default",
  credentials: "same-origin",
  mode: "cors",
  integrity: "",
  keepalive: false,
  referrer: "about:client",
  referrerPolicy: "",
};

/** The `init` that does what this Request does, but for its headers, body and signal. */
export function optionsOf(request: Request): RequestInit {
  const entries = Object.entries(USUAL).flatMap(([name, usual]) => {
    const value = read(request, name) ?? usual;
    // No `init` may ask for "navigate", the mode of a page's own request in a service worker.
    return value === usual || value === "navigate" ? [] : [[name, value]];
  });
  return Object.fromEntries(entries);
}

/** `init` without the options that a Request carries, so that it doesn't override them. */
export function withoutRequestOptions(init: RequestInit): RequestInit {
  return Object.fromEntries(
    Object.entries(init).filter(([name]) => !Object.hasOwn(USUAL, name) && name !== "body"),
  );
}
