// Requests that arrive at random and don't wait for answers, on bare sockets to spare the CPU.

import { connect } from "node:net";

/** The same arrivals in every run. */
function seeded(seed) {
  return () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

/**
 * Sends `rate` requests a second to a port on loopback for `ms`, and waits `patience` for the last.
 * A `burst` of so many comes first, and leaves its connections open.
 * Returns for each when it was due, and its status and latency if it was answered.
 */
export async function offer({ port, rate, ms, patience, keepAlive, burst = 0 }) {
  const random = seeded(1);
  const calls = [];
  const sockets = [];
  const idle = [];
  const request = `GET / HTTP/1.1\r\nHost: localhost\r\n${
    keepAlive ? "" : "Connection: close\r\n"
  }\r\n`;
  let start = performance.now();
  const now = () => performance.now() - start;
  const until = (time) => new Promise((resolve) => setTimeout(resolve, time - now()));

  function open() {
    const socket = connect({ host: "127.0.0.1", port, noDelay: true }).on("error", () => {});
    sockets.push(socket);
    return socket.setEncoding("latin1").on("data", (text) => {
      if (!text.startsWith("HTTP/1.1 ")) return;
      const { call } = socket;
      Object.assign(call, { status: Number(text.slice(9, 12)), latency: now() - call.due });
      if (keepAlive) idle.push(socket);
    });
  }

  function send(due) {
    const socket = idle.pop() ?? open();
    calls.push(socket.call = { due });
    socket.write(request);
  }

  async function untilAnswered(latest) {
    while (now() < latest && calls.some(({ status }) => !status)) await until(now() + 20);
  }

  for (let i = 0; i < burst; i++) send(0);
  await untilAnswered(10_000);
  calls.length = 0;
  start = performance.now();

  for (let due = 0; due < ms; due += -Math.log(1 - random()) * 1_000 / rate) {
    if (due > now()) await until(due);
    send(due);
  }
  await untilAnswered(ms + patience);
  for (const socket of sockets) socket.destroy();
  return calls;
}
