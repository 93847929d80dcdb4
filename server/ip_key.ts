import * as is from "../internal/check.ts";

/**
 * A client's address as a `key`. An IPv4 address stays as it is, also one that is mapped into IPv6.
 * An IPv6 address is cut to its /56, since one customer has all the addresses in that.
 *
 * ```ts
 * import { ipKey } from "@sentinel-ts/sentinel/server";
 *
 * console.log(ipKey("::ffff:192.0.2.7")); // 192.0.2.7
 * console.log(ipKey("2001:db8:1:2345::9")); // 2001:db8:1:2300::/56
 * ```
 *
 * @param address It may have brackets, a port or a zone. A missing one gives `undefined`, and text
 * that is no address is returned as it is.
 * @throws {TypeError} If `address` is no string.
 */
export function ipKey(address: string): string;
/** As above, for an address that may be missing, as that of a closed socket is. */
export function ipKey(address: string | null | undefined): string | undefined;
export function ipKey(address: string | null | undefined): string | undefined {
  if (address === undefined || address === null) return undefined;
  is.check("make key", "address", address, is.string);
  if (!address.includes(":")) return address.trim();
  // Some proxies add the client's port, which is new for each connection.
  const [, ipv4, ipv6] = HOST.exec(address.trim()) ?? [];
  const groups = ipv6 === undefined ? undefined : groupsOf(ipv6);
  if (groups === undefined) return ipv4 ?? address;
  if (IPV4_PREFIXES.includes(hex(groups.slice(0, 6)))) {
    return groups.slice(6).flatMap((group) => [group >> 8, group & 0xff]).join(".");
  }
  const network = [...groups.slice(0, 3), groups[3] & 0xff00];
  while (network.at(-1) === 0) network.pop();
  return `${hex(network)}::/56`;
}

const HOST = /^(?:([\d.]+):\d+|\[?([\da-f:.]+)(?:%[^\]]*)?(?:\](?::\d+)?)?)$/i;

/** An IPv4 client behind a dual-stack socket (RFC 4291), or behind a translator (RFC 6052). */
const IPV4_PREFIXES = ["0:0:0:0:0:ffff", "64:ff9b:0:0:0:0"];

const hex = (groups: number[]) => groups.map((group) => group.toString(16)).join(":");

/** The eight numbers of an IPv6 address, if it is one. */
function groupsOf(text: string): number[] | undefined {
  const dotted = /:(\d+)\.(\d+)\.(\d+)\.(\d+)$/.exec(text);
  if (dotted) {
    const [a, b, c, d] = dotted.slice(1).map(Number);
    if (Math.max(a, b, c, d) > 0xff) return undefined;
    text = `${text.slice(0, dotted.index)}:${hex([a << 8 | b, c << 8 | d])}`;
  }
  const [head, tail, more] = text.split("::").map((half) => half ? half.split(":") : []);
  const zeros = tail ? Math.max(1, 8 - head.length - tail.length) : 0;
  const groups = [...head, ...Array<string>(zeros).fill("0"), ...tail ?? []];
  const isValid = !more && groups.length === 8 && groups.every((it) => /^\w{1,4}$/.test(it));
  return isValid ? groups.map((group) => parseInt(group, 16)) : undefined;
}
