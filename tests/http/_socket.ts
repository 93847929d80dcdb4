import { EventEmitter } from "node:events";

/** As the class of `ws` is: an EventEmitter with flow control. */
class LikeWs extends EventEmitter {
  isPaused = false;
  addEventListener = this.on;
  removeEventListener = this.off;
  pause = () => void (this.isPaused = true);
  resume = () => void (this.isPaused = false);
  fire = (type, fields) => this.emit(type, { type, ...fields });
}

class SocketEvent extends Event {
  constructor(type, { data, message, error } = {}) {
    super(type);
    Object.assign(this, { data, message, error });
  }
}

class LikeStandard extends EventTarget {
  fire = (type, fields) => this.dispatchEvent(new SocketEvent(type, fields));
}

/**
 * A WebSocket class of the kind "ws" or "standard", whose sockets play the scripts in turn, and the
 * last for ever. A script is given its socket, on which it may `open()` and `fire(type, fields)`.
 */
export function mockSockets(kind, ...scripts) {
  const sockets = [];
  class WebSocket extends (kind === "ws" ? LikeWs : LikeStandard) {
    readyState = 0;
    isClosed = false;
    constructor(url, second, third) {
      super();
      const { protocols = second, headers } = (kind === "ws" ? third : second) ?? {};
      Object.assign(this, { url, protocols, headers });
      const script = scripts[Math.min(sockets.push(this), scripts.length) - 1];
      queueMicrotask(() => script(this));
    }
    open() {
      this.readyState = 1;
      this.fire("open");
    }
    hangUp() {
      this.readyState = 3;
      this.fire("close");
    }
    close() {
      this.isClosed = true;
      if (this.readyState === 0) this.fire("error");
    }
  }
  return { WebSocket, sockets };
}
