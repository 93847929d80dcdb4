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
