// A process whose main thread has nothing to do but wait for a permit that a worker holds.

import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { SharedSemaphore } from "../../../circuit/mod.ts";

if (isMainThread) {
  const semaphore = new SharedSemaphore(1);
  const worker = new Worker(new URL(import.meta.url), { workerData: semaphore.buffer });
  worker.once("message", () => {
    worker.unref();
    semaphore.run(() => console.log("served"));
  });
} else {
  const permit = SharedSemaphore.from(workerData).tryAcquire();
  parentPort.postMessage("holding");
  setTimeout(() => permit.release(), 1_300);
}
