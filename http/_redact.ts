// Queries and passwords carry secrets, and errors end up in logs.

import { read } from "../internal/errors/classes.ts";
import { findError } from "../internal/errors/find.ts";

/** A URL, valid or not, without its credentials, query and fragment. */
export function redactUrl(url: string): string {
  const [, scheme = "", rest] = /^([a-z][a-z\d+.-]*:\/\/)?(.*)$/is.exec(url)!;
  const end = rest.search(/[?#]|$/);
  if (URL.canParse(url) && scheme !== "") {
    return scheme + rest.slice(0, end).replace(/^[^/]*@/, "");
  }
  // In a broken URL, an "@" after a "?" may end a password or lie inside the query.
  const start = rest.lastIndexOf("@") + 1;
  return scheme + (start > end ? "…" : rest.slice(start, end));
}

/** Text with each URL in it redacted. The brackets or quotes around a URL are kept. */
export function redactText(text: string): string {
  return text.replace(/\b[a-z][a-z\d+.-]{0,30}:\/\/\S*[^\s)"':,]/gi, redactUrl);
}

/** Where Bun and Node put a whole URL, which may have no scheme. */
const URL_FIELDS = ["path", "input", "base"];

/**
 * Redacts the URLs in a runtime's error and its causes, and returns it. This is done in place, so
 * that the error keeps its class and its code.
 */
export function redactError<E>(error: E): E {
  findError(error, (each) => {
    for (const name of ["message", "stack", ...URL_FIELDS]) {
      const text = read(each, name);
      if (typeof text !== "string") continue;
      const isSecretUrl = URL_FIELDS.includes(name) && /\?|^[^/]*@/.test(text);
      const value = isSecretUrl ? redactUrl(text) : redactText(text);
      if (value !== text) Reflect.defineProperty(each as object, name, { value });
    }
    return false;
  });
  return error;
}
