// Prints what a call that doesn't wait costs on this runtime, through an AdaptiveLimiter and a Semaphore.

import { AdaptiveLimiter, Semaphore } from "../../circuit/mod.ts";
import { measure } from "../_measure.ts";

const task = () => Promise.resolve(1);
const through = (policy: AdaptiveLimiter | Semaphore) => () => policy.run(task);

const rows = await measure({
  name: "A call that doesn't wait",
  // A call that takes the last slot is timed however quick it is.
  sentinel: () => through(new AdaptiveLimiter({ maxLimit: 1 })),
  peers: {
    untimed: () => through(new AdaptiveLimiter()),
    Semaphore: () => through(new Semaphore(10)),
  },
});
console.log(JSON.stringify(rows));
