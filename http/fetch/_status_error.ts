import { redactUrl } from "../_redact.ts";

/** How a policy learns that a response is a failure. The caller gets the response instead. */
export class HttpStatusError extends Error {
  static {
    this.prototype.name = "HttpStatusError";
  }
  readonly status: number;
  readonly retryAfterMs: number | undefined;
  // Private, so that logging the error doesn't print the response's URL.
  readonly #response: Response;

  constructor(method: string, url: URL, response: Response, retryAfterMs: number | undefined) {
    super(`${method} ${redactUrl(url.href)} answered ${response.status}`);
    this.status = response.status;
    this.retryAfterMs = retryAfterMs;
    this.#response = response;
  }

  get response(): Response {
    return this.#response;
  }
}
