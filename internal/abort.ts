// Cancellation inside Sentinel. An AbortSignal costs microseconds to make on Node 20 and its
// listener list is O(n), so policies pass tokens, and a signal is made only when a task reads one.

import { shared } from "./platform/across_copies.ts";

/** Told when its source aborts. */
export interface Listener {
  /** What it listens to now. The source keeps this up to date. */
  source: AbortSource | undefined;
  abort(reason: unknown): void;
}

/** The listening side of a cancellation. A listener added after the abort is never told. */
export interface AbortSource {
  readonly aborted: boolean;
  readonly reason: unknown;
  add(listener: Listener): void;
  remove(listener: Listener): void;
}

/** A light AbortController. It is a listener too: `parent.add(child)` passes an abort down. */
export class AbortToken implements AbortSource, Listener {
  declare source: AbortSource | undefined;
  declare aborted: boolean;
  declare reason: unknown;
  /** Nearly every token has one listener, which needs no set. */
  declare private listeners: Listener | Set<Listener> | undefined;
  declare private controller: AbortController | undefined;
  /** Whether a token that follows this one has made a signal. */
  declare private isRead: boolean;

  constructor() {
    this.source =
      this.reason =
      this.listeners =
      this.controller =
        undefined;
    this.aborted = this.isRead = false;
  }

  get signal(): AbortSignal {
    if (this.controller === undefined) {
      this.controller = new AbortController();
      this.mark?.(this.controller.signal);
      if (this.aborted) this.controller.abort(this.reason);
      // Any other source ends the walk, since it has no `isRead`.
      for (let up = this.source as AbortToken; up?.isRead === false; up = up.source as AbortToken) {
        up.isRead = true;
        up.onSignalRead?.();
      }
    }
    return this.controller.signal;
  }

  protected mark?(signal: AbortSignal): void;

  /** Called once, in the reader's async context, when a token that follows this one makes a signal. */
  onSignalRead?(): void;

  add(listener: Listener): void {
    const { listeners } = this;
    listener.source = this;
    if (listeners === undefined) this.listeners = listener;
    else if (listeners instanceof Set) listeners.add(listener);
    else this.listeners = new Set([listeners, listener]);
  }

  remove(listener: Listener): void {
    listener.source = undefined;
    if (this.listeners === listener) this.listeners = undefined;
    else (this.listeners as Set<Listener>).delete(listener);
  }

  abort(reason: unknown): void {
    if (this.aborted) return;
    this.aborted = true;
    this.reason = reason;
    this.controller?.abort(reason);
    const { listeners } = this;
    if (listeners === undefined) return;
    abortAll(this.listeners = listeners instanceof Set ? listeners : new Set([listeners]), reason);
  }

  /** Stops following its source. */
  unlink(): void {
    this.source?.remove(this);
  }
}

/** The listeners of each signal that has any. They share one event listener. */
const audiences = shared(
  "audiences",
  new WeakMap<AbortSignal, { listeners: Set<Listener>; onAbort(): void }>(),
);

/** A caller's signal. */
class SignalSource implements AbortSource {
  readonly #signal: AbortSignal;

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  get aborted(): boolean {
    return this.#signal.aborted;
  }

  get reason(): unknown {
    return this.#signal.reason;
  }

  add(listener: Listener): void {
    listener.source = this;
    const signal = this.#signal;
    const audience = audiences.get(signal);
    if (audience !== undefined) return void audience.listeners.add(listener);
    const listeners = new Set<Listener>().add(listener);
    // One for each signal, since on workerd at older dates a listener's `this` is not its target.
    const onAbort = () => abortAll(listeners, signal.reason);
    audiences.set(signal, { listeners, onAbort });
    signal.addEventListener("abort", onAbort);
  }

  remove(listener: Listener): void {
    listener.source = undefined;
    const { listeners, onAbort } = audiences.get(this.#signal)!;
    listeners.delete(listener);
    if (listeners.size > 0) return;
    audiences.delete(this.#signal);
    this.#signal.removeEventListener("abort", onAbort);
  }
}

/** Aborts still to be passed on. A list, since thousands of nested runs would overflow the stack. */
const spreading: [Iterable<Listener>, unknown][] = [];

function abortAll(audience: Iterable<Listener>, cause: unknown): void {
  if (spreading.push([audience, cause]) > 1) return;
  try {
    for (const [listeners, reason] of spreading) {
      for (const listener of listeners) {
        listener.source!.remove(listener);
        listener.abort(reason);
      }
    }
  } finally {
    spreading.length = 0;
  }
}

export function sourceOf(signal: AbortSignal | null | undefined): AbortSource | undefined {
  return signal ? new SignalSource(signal) : undefined;
}

/** Passes an abort on to something that is no listener, or that already listens to another source. */
export interface Relay extends Listener {
  unlink(): void;
}

/** Aborts `target` when `source` aborts, or now if it has. Unlink the result to stop. */
export function relay(
  source: AbortSource | undefined,
  target: Pick<Listener, "abort">,
): Relay | undefined {
  if (source === undefined) return undefined;
  const link: Relay = {
    source: undefined,
    abort: (reason) => target.abort(reason),
    unlink: () => link.source?.remove(link),
  };
  follow(source, link);
  return link;
}

/** Makes `listener` listen to `source`, or aborts it now if that has aborted. */
export function follow(source: AbortSource | undefined, listener: Listener): void {
  if (source === undefined) return;
  if (source.aborted) listener.abort(source.reason);
  else source.add(listener);
}

/** Settles as `promise` does, unless `source` aborts first. */
export function untilAborted<T>(source: AbortSource | undefined, promise: Promise<T>): Promise<T> {
  if (source === undefined) return promise;
  return new Promise((resolve, reject) => {
    const link = relay(source, { abort: reject });
    promise.finally(() => link?.unlink()).then(resolve, reject);
  });
}
