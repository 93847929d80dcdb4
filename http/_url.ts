import { redactUrl } from "./_redact.ts";

/** Parses a URL as `fetch` would. The runtime's own error would quote it whole. */
export function parseUrl(action: string, url: string): URL {
  const base = (globalThis as { location?: { href: string } }).location?.href;
  try {
    return new URL(url, base);
  } catch {
    throw new TypeError(`Cannot ${action}: Invalid URL ${JSON.stringify(redactUrl(url))}`);
  }
}

/** Stands for a balancer's endpoints until one is picked. No such host can exist. */
const BALANCED = "http://balancer.invalid";

/** Parses a URL whose origin will be replaced. Whatever isn't absolute is a path, `//a/b` too. */
export function parsePath(action: string, input: string): URL {
  if (URL.canParse(input)) return httpUrl(action, "with a balancer, a URL", input);
  return parseUrl(action, `${BALANCED}${input.startsWith("/") ? "" : "/"}${input}`);
}

/** The path and query of `url` at an endpoint's origin. */
export function atEndpoint(url: URL, endpoint: string | URL): URL {
  const { origin } = httpUrl("fetch", "the balancer's endpoint", String(endpoint));
  // Joined, and not resolved, by which a path that begins with "//" would name a host.
  return new URL(origin + url.pathname + url.search);
}

function httpUrl(action: string, what: string, text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url !== undefined && isHttp(url) && !url.username && !url.password) return url;
  const got = JSON.stringify(redactUrl(text));
  throw new TypeError(
    `Cannot ${action}: ${what} must be http: or https:, without credentials, got ${got}`,
  );
}

export function isHttp({ protocol }: URL): boolean {
  return protocol === "https:" || protocol === "http:";
}
