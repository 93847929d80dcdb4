// The shape of Bun's own types: `serve` is generic in the data of its WebSockets.

import { ipKey, protect } from "../../server/mod.ts";

interface Server<Data> {
  requestIP(request: Request): { address: string } | null;
  upgrade(
    request: Request,
    ...options: [Data] extends [undefined] ? [] : [{ data: Data }]
  ): boolean;
}

declare global {
  var Bun: {
    inspect(value: unknown): string;
    gc(force: boolean): number;
    serve<Data = undefined>(options: {
      fetch(request: Request, server: Server<Data>): Promise<Response | undefined>;
    }): Server<Data>;
  };
}

Bun.serve({
  fetch: protect((request, server) => server.upgrade(request) ? undefined : new Response(), {
    key: (request, server) => ipKey(server.requestIP(request)?.address),
  }),
});
// @ts-expect-error: the server has its own type
Bun.serve({ fetch: protect((_request, server) => new Response(server.nothing)) });
