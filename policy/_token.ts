// Cancellation inside Sentinel. An AbortSignal costs microseconds to make on Node 20 and its
// listener list is O(n), so policies pass tokens, and a signal is made only when a task reads one.

import { Item, type Link, List } from "./_list.ts";

/** Told when a token aborts. */
export interface Listener extends Link {
  abort(reason: unknown): void;
}

/** The listening side of a cancellation. A listener pushed after the abort is never told. */
export interface AbortSource {
  readonly aborted: boolean;
  readonly reason: unknown;
  push(listener: Listener): void;
}

/** A light AbortController. It is a listener too: `parent.push(child)` passes an abort down. */
export class Token extends List<Listener> implements AbortSource, Listener {
  list: List<Link> | undefined = undefined;
  previous: Link | undefined = undefined;
  next: Link | undefined = undefined;
  aborted = false;
  reason: unknown = undefined;
  #controller: AbortController | undefined = undefined;

  get signal(): AbortSignal {
    if (this.#controller === undefined) {
      this.#controller = new AbortController();
      if (this.aborted) this.#controller.abort(this.reason);
    }
    return this.#controller.signal;
  }

  abort(reason: unknown): void {
    if (this.aborted) return;
    this.aborted = true;
    this.reason = reason;
    this.#controller?.abort(reason);
    abortAll(this, reason);
  }

  /** Stops following its parent. */
  unlink(): void {
    this.list?.remove(this);
  }
}

/** A caller's signal. All its runs share one event listener, held only while one of them listens. */
class SignalSource extends List<Listener> implements AbortSource {
  readonly #signal: AbortSignal;
  readonly #onAbort = () => abortAll(this, this.reason);

  constructor(signal: AbortSignal) {
    super();
    this.#signal = signal;
  }

  get aborted(): boolean {
    return this.#signal.aborted;
  }

  get reason(): unknown {
    return this.#signal.reason;
  }

  override push(listener: Listener): void {
    if (this.size === 0) this.#signal.addEventListener("abort", this.#onAbort);
    super.push(listener);
  }

  override remove(listener: Listener): void {
    super.remove(listener);
    if (this.size === 0) this.#signal.removeEventListener("abort", this.#onAbort);
  }
}

function abortAll(listeners: List<Listener>, reason: unknown): void {
  while (listeners.size > 0) listeners.shift()!.abort(reason);
}

const sources = new WeakMap<AbortSignal, SignalSource>();

export function sourceOf(signal: AbortSignal | null | undefined): AbortSource | undefined {
  if (signal === undefined || signal === null) return undefined;
  let source = sources.get(signal);
  if (source === undefined) sources.set(signal, source = new SignalSource(signal));
  return source;
}

/** Passes an abort on to something that can't stand in the source's list itself. */
export class Relay extends Item implements Listener {
  readonly #target: Pick<Listener, "abort">;

  constructor(target: Pick<Listener, "abort">) {
    super();
    this.#target = target;
  }

  abort(reason: unknown): void {
    this.#target.abort(reason);
  }
}

/** Aborts `target` when `source` aborts, or now if it has. Unlink the result to stop. */
export function relay(
  source: AbortSource | undefined,
  target: Pick<Listener, "abort">,
): Relay | undefined {
  if (source === undefined) return undefined;
  const link = new Relay(target);
  if (source.aborted) target.abort(source.reason);
  else source.push(link);
  return link;
}

/** Settles as `promise` does, unless `source` aborts first. */
export function untilAborted<T>(source: AbortSource | undefined, promise: Promise<T>): Promise<T> {
  if (source === undefined) return promise;
  return new Promise((resolve, reject) => {
    const link = relay(source, { abort: reject });
    promise.finally(() => link?.unlink()).then(resolve, reject);
  });
}
