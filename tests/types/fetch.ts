// Type-checked, never run.

import ky from "ky";
import createClient from "openapi-fetch";
import { connectWebSocket, createFetch } from "../../http/mod.ts";
import { circuit, compose, Fallback, Observer, retry, VecObserver } from "../../mod.ts";

const url = "https://example.com/";
const resilientFetch = createFetch({ policy: new Observer(), fetch });

export const dropIn: typeof fetch = resilientFetch;
ky.create({ fetch: resilientFetch });
createClient({ baseUrl: url, fetch: resilientFetch });
createFetch({ fetch: resilientFetch });

resilientFetch(new URL(url), { method: "PUT", body: () => new ReadableStream(), maxRetries: 1 });
resilientFetch(url, { timeout: 1_000, client: Deno.createHttpClient({}) });
// @ts-expect-error: a timeout is a number
resilientFetch(url, { timeout: "1000" });

const hosts = new VecObserver({ labelNames: ["host"] });
createFetch({ policy: (request) => hosts.withLabels(new URL(request.url).host) });
createFetch({ policy: compose(new Fallback(() => new Response()), new retry.Retry()) });
// @ts-expect-error: a fallback must give a Response
createFetch({ policy: new Fallback(() => "offline") });

export const socket: WebSocket = await connectWebSocket(url);

class Tagged extends WebSocket {
  tag = "own";
}
export const tag: string = (await connectWebSocket(url, { WebSocket: Tagged })).tag;

new Observer().run(async (context) => {
  await resilientFetch(url, context);
  await resilientFetch(url, { ...context, method: "PUT", priority: "low" });
  await connectWebSocket(url, context);
  return (await connectWebSocket(url, { ...context, WebSocket: Tagged })).tag;
});

createFetch({ propagate: ({ hostname }) => hostname.endsWith(".internal") });
createFetch({ balancer: new circuit.Balancer([url]) });
createFetch({ balancer: new circuit.Balancer(() => [new URL(url)]) });
// @ts-expect-error: an endpoint is an origin
createFetch({ balancer: new circuit.Balancer([{ port: 80 }]) });
