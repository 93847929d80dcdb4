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

/** The eight numbers of an IPv6 address, if it is one. A URL has it in hex, whatever its form was. */
function groupsOf(text: string): number[] | undefined {
  if (!URL.canParse(`http://[${text}]`)) return undefined;
  const [head, tail = []] = new URL(`http://[${text}]`).hostname.slice(1, -1).split("::")
    .map((half) => half ? half.split(":").map((group) => parseInt(group, 16)) : []);
  return [...head, ...Array<number>(8 - head.length - tail.length).fill(0), ...tail];
}
