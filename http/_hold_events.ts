// A server's first message may come in the same packet as its handshake. Deno and `ws` emit it
// before a promise could pass the socket on, so that nobody would be listening yet.

const TYPES = ["message", "error", "close"];

/** Keeps an open socket's events back until the function that it returns is called. */
export function holdEvents(socket: object): () => void {
  if (isPausable(socket)) {
    socket.pause();
    return () => socket.resume();
  }
  if (!(socket instanceof EventTarget)) return () => {};

  const held: Event[] = [];
  const hold = (event: Event) => {
    event.stopImmediatePropagation();
    held.push(new (event.constructor as typeof Event)(event.type, event));
  };
  for (const type of TYPES) socket.addEventListener(type, hold);
  return () => {
    for (const type of TYPES) socket.removeEventListener(type, hold);
    for (const event of held.splice(0)) socket.dispatchEvent(event);
  };
}

/** The class of `ws` has flow control, and is no EventTarget. */
function isPausable(socket: object): socket is { pause(): void; resume(): void } {
  return "pause" in socket && "resume" in socket;
}
