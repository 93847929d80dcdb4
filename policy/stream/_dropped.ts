// Finding the streams that were dropped half read.
//
// A run has to hold its source, to close it. But a source often refers to its own stream, through a
// closure that they share, and a stream that the run holds in that way is never collected. So while
// a stream lies idle, its run lets go of the source for one collection now and then. If both vanish,
// the source can't be closed, but its signal is aborted and the permits come back.

/** Absent on workerd before its compatibility date of May 2025. */
const collector = /* @__PURE__ */ registry();

function registry(): FinalizationRegistry<() => void> | undefined {
  if (typeof FinalizationRegistry !== "function") return undefined;
  return new FinalizationRegistry((onCollected) => onCollected());
}

/** The consumer's side of a stream, which keeps the source for as long as it is itself in use. */
export interface Owner {
  source?: object;
}

/** A run's hold on its source. */
export class SourceHold<S extends object> {
  #strong: S | undefined;
  #weak: WeakRef<S> | undefined;
  #idleCollections = 0;

  /** Calls `onDropped` if the owner is collected before the release. */
  constructor(source: S, owner: Owner, onDropped: () => void) {
    this.#strong = owner.source = source;
    collector?.register(owner, onDropped, this);
    this.#awaitCollection();
  }

  /** The source, unless it was collected with its stream. */
  use(): S | undefined {
    this.#idleCollections = 0;
    return this.#strong ??= this.#weak?.deref();
  }

  release(): void {
    this.#strong = this.#weak = undefined;
    collector?.unregister(this);
  }

  #awaitCollection(): void {
    collector?.register({}, () => this.#onCollection(), this);
  }

  #onCollection(): void {
    const count = this.#idleCollections + 1;
    const source = this.use();
    if (source === undefined) return;
    this.#idleCollections = count;
    // Ever more seldom, so that a stream which is dropped after a long pause is likely closed.
    if (count > 1 && Number.isInteger(Math.log2(count))) {
      this.#weak ??= new WeakRef(source);
      this.#strong = undefined;
    }
    this.#awaitCollection();
  }
}
