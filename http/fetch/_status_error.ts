import { nameError } from "../../internal/platform/across_copies.ts";
import { redactUrl } from "../_redact.ts";

/**
 * How a policy learns that a response is a failure: hooks, `shouldTrip` and a Fallback see it. The
 * caller of `createFetch` gets the response instead.
 */
export class HttpStatusError extends Error {
  /** @internal */
  static readonly brand: symbol = (/* @__PURE__ */ nameError(this, "HttpStatusError"));
  /** The response's status. */
  readonly status: number;
  /** The wait that the response asks for, in ms. */
  readonly retryAfterMs: number | undefined;
  // Private, so that logging the error doesn't print the response's URL.
  readonly #response: Response;

  /** Makes the error. Its message has the URL without credentials or query. */
  constructor(method: string, url: string | URL, response: Response, retryAfterMs?: number) {
    super(`${method} ${redactUrl(String(url))} answered ${response.status}`);
    this.status = response.status;
    this.retryAfterMs = retryAfterMs;
    this.#response = response;
  }

  /** The response. Its body is gone once another attempt has begun. */
  get response(): Response {
    return this.#response;
  }
}
