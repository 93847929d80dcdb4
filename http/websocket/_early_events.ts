// A server's first message may come in the same packet as its handshake. Deno and `ws` emit it
// before a promise could pass the socket on, so that nobody would be listening yet.

import { hasMethods } from "../../internal/check.ts";
import { read } from "../../internal/errors/classes.ts";

const TYPES = ["message", "error", "close"];
const OPEN = 1;

export interface HeldEvents {
  /** Whether the socket has begun to close without a message that the caller could want. */
  readonly isHungUp: boolean;
  /** Stops reading from the server, where the class can, so that no more piles up. */
  pause(): void;
  /** Emits what was held, and holds no more. */
  release(): void;
}

/** The class of `ws` is an EventEmitter with flow control. */
interface Emitter {
  emit(type: string, ...args: unknown[]): boolean;
  pause(): void;
  resume(): void;
}

/** Keeps an open socket's events back. */
export function holdEvents(socket: object): HeldEvents {
  const held: { type: string; emit(): void }[] = [];
  const emitter = hasMethods(socket, "emit", "pause", "resume") ? socket as Emitter : undefined;
  let stop = () => {};

  if (emitter !== undefined) {
    const { emit } = emitter;
    emitter.emit = (type, ...args) => {
      const later = () => emit.call(emitter, type, ...args);
      return TYPES.includes(type) ? held.push({ type, emit: later }) > 0 : later();
    };
    stop = () => {
      emitter.emit = emit;
      emitter.resume();
    };
  } else if (socket instanceof EventTarget) {
    const hold = (event: Event) => {
      event.stopImmediatePropagation();
      const copy = new (event.constructor as typeof Event)(event.type, event);
      held.push({ type: event.type, emit: () => socket.dispatchEvent(copy) });
    };
    for (const type of TYPES) socket.addEventListener(type, hold);
    stop = () => TYPES.forEach((type) => socket.removeEventListener(type, hold));
  }

  return {
    get isHungUp() {
      const isOpen = (read(socket, "readyState") ?? OPEN) === OPEN;
      return !isOpen && !held.some(({ type }) => type === "message");
    },
    pause: () => emitter?.pause(),
    release() {
      stop();
      for (const event of held.splice(0)) event.emit();
    },
  };
}
