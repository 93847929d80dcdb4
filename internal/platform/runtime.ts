/** On Cloudflare's runtime a timer dies with the request that set it: see leases.ts. */
export const onWorkerd: boolean = globalThis.navigator?.userAgent === "Cloudflare-Workers";
