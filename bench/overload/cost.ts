// Prints what a call through an AdaptiveLimiter costs on this runtime, and one through a Semaphore.

import * as circuit from "../../circuit/mod.ts";
import { measure } from "../_measure.ts";

const task = () => Promise.resolve(1);

const [row] = await measure({
  name: "A call that doesn't wait",
  sentinel() {
    const limiter = new circuit.AdaptiveLimiter();
    return () => limiter.run(task);
  },
  peers: {
    Semaphore() {
      const semaphore = new circuit.Semaphore(10);
      return () => semaphore.run(task);
    },
  },
});
console.log(JSON.stringify(row));
