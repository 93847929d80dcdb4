// Runs in the browser, and posts what it saw to the test.

import { circuit } from "../portable.mjs";
import { play } from "./scenes.mjs";

async function useSharedSemaphore() {
  const limit = new circuit.SharedSemaphore(1);
  const same = circuit.SharedSemaphore.from(limit.buffer);
  return `${await Promise.all([limit.run(() => "first"), same.run(() => "second")])}`;
}

const report = {
  scenes: await play(location.origin),
  shared: await useSharedSemaphore().catch(String),
};
await fetch("/report", { method: "POST", body: JSON.stringify(report) });
