/** Something that can stand in one {@linkcode List} at a time. */
export interface Link {
  list: List<Link> | undefined;
  previous: Link | undefined;
  next: Link | undefined;
}

/** A doubly linked list whose items carry their own links: O(1) everywhere, and no allocation. */
export class List<T extends Link> {
  first: T | undefined = undefined;
  last: T | undefined = undefined;
  size = 0;

  push(item: T): void {
    item.list = this;
    item.previous = this.last;
    if (this.last === undefined) this.first = item;
    else this.last.next = item;
    this.last = item;
    this.size++;
  }

  /** Removes an item that is in this list. `item.list?.remove(item)` is safe to repeat. */
  remove(item: T): void {
    const { previous, next } = item;
    if (previous === undefined) this.first = next as T | undefined;
    else previous.next = next;
    if (next === undefined) this.last = previous as T | undefined;
    else next.previous = previous;
    item.list = item.previous = item.next = undefined;
    this.size--;
  }

  shift(): T | undefined {
    const item = this.first;
    if (item !== undefined) this.remove(item);
    return item;
  }

  /** A copy, so that the list may change while it is walked. */
  toArray(): T[] {
    const items: T[] = [];
    for (let item = this.first; item !== undefined; item = item.next as T) items.push(item);
    return items;
  }
}

/** The links that an item needs, to extend. */
export class Item implements Link {
  list: List<Link> | undefined = undefined;
  previous: Link | undefined = undefined;
  next: Link | undefined = undefined;

  /** Leaves the list that it is in, if any. */
  unlink(): void {
    this.list?.remove(this);
  }
}
