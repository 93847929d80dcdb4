// Run in a process of its own, which has never loaded the root entry.

import { metricsHandler, Observer, VecObserver } from "../../observer/mod.ts";

const attempts = [
  () => new Observer().register(),
  () => new VecObserver({ labelNames: ["host"] }).unregister(),
  () => metricsHandler(),
];
for (const attempt of attempts) {
  try {
    attempt();
  } catch (error) {
    console.log(String(error));
  }
}
