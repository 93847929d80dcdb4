// One thread of the SharedSemaphore tests. It plays the role that it is given, and exits when idle.

import { parentPort, workerData } from "node:worker_threads";
import { SharedSemaphore } from "../../../circuit/mod.ts";

const { role, buffer, counters, rounds, threads, someGiveUp } = workerData;
const semaphore = SharedSemaphore.from(buffer);
const cells = new Int32Array(counters);
const [READY, INSIDE, DONE] = [0, 1, 2];

// A waiter also looks for a permit every second, which would hide a lost wake-up.
const realSetTimeout = setTimeout;
globalThis.setTimeout = (callback, ms) => realSetTimeout(callback, ms >= 1_000 ? 600_000 : ms);

const pause = (ms) => Atomics.wait(cells, 3, 0, ms);

function giveUp() {
  const controller = new AbortController();
  const waiting = semaphore.acquire({ signal: controller.signal });
  controller.abort();
  return waiting.then((permit) => permit.release(), () => {});
}

const roles = {
  /** Races the other threads for permits, and returns the most holders that it saw at once. */
  async contend() {
    Atomics.add(cells, READY, 1);
    while (Atomics.load(cells, READY) < threads) pause(1);
    let most = 0;
    async function lane() {
      for (let round = 0; round < rounds; round++) {
        if (someGiveUp) await giveUp();
        await semaphore.run(async () => {
          most = Math.max(most, Atomics.add(cells, INSIDE, 1) + 1);
          await (round % 8 === 0 && pause(0.1));
          Atomics.sub(cells, INSIDE, 1);
        });
        Atomics.add(cells, DONE, 1);
      }
    }
    await Promise.all([lane(), lane(), lane()]);
    return most;
  },

  /** Waits for the permit with nothing else to keep the thread alive. */
  async wait() {
    const waiting = semaphore.acquire();
    parentPort.postMessage("waiting");
    (await waiting).release();
    return "served";
  },
};

// Not awaited: on some runtimes a pending top-level await keeps a thread alive by itself.
roles[role]().then((result) => parentPort.postMessage(result));
