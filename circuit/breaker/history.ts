import { messageOf, read } from "../../internal/errors/classes.ts";
import type { CircuitState } from "./options.ts";

/** What an operator asks of a circuit: since when it has been as it is, and why. */
export class CircuitHistory {
  /** What the last call failed with, if it did. */
  lastFailure: { readonly error: unknown } | undefined;
  #since = Date.now();
  #openedBy: { readonly name: string; readonly message: string } | undefined;

  entered(state: CircuitState): void {
    const failure = this.lastFailure;
    this.#since = Date.now();
    this.lastFailure = undefined;
    if (state === "halfOpen") return;
    this.#openedBy = state === "open" && failure !== undefined
      ? { name: String(read(failure.error, "name") ?? "Error"), message: messageOf(failure.error) }
      : undefined;
  }

  details(state: CircuitState): object {
    return { state, since: this.#since, openedBy: this.#openedBy };
  }
}
