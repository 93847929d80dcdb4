import { messageOf, read } from "../../internal/errors/classes.ts";
import type { CircuitState } from "./options.ts";

/** What an operator asks of a circuit: since when it has been as it is, and why. */
export class CircuitHistory {
  /** What the last call failed with, if it did. */
  lastFailure: { readonly error: unknown } | undefined;
  #since = Date.now();
  #openedBy: object | undefined;

  entered(state: CircuitState): void {
    const failure = this.lastFailure;
    this.#since = Date.now();
    this.lastFailure = undefined;
    if (state === "halfOpen") return;
    this.#openedBy = state === "open" && failure ? describe(failure.error) : undefined;
  }

  details(state: CircuitState): object {
    return { state, since: this.#since, openedBy: this.#openedBy };
  }
}

/** With its cause, since "fetch failed" doesn't say whether it was DNS, TLS or a refused connection. */
function describe(error: unknown): object {
  const cause = read(error, "cause");
  const name = String(read(error, "name") ?? "Error");
  return { name, message: messageOf(error), cause: cause === undefined ? cause : messageOf(cause) };
}
