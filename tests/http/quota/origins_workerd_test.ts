// It changes globals before it loads Sentinel, so it needs a process of its own, as `npm test` gives it.

import FakeTimers from "@sinonjs/fake-timers";
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { watch } from "../../_helpers.ts";

const clock = FakeTimers.install({ toFake: ["setTimeout", "clearTimeout", "Date", "performance"] });
after(() => clock.uninstall());
Object.defineProperty(globalThis, "navigator", { value: { userAgent: "Cloudflare-Workers" } });

const { compose } = await import("../../../policy/mod.ts");
const { mocked } = await import("../_mocks.ts");
const { NOWHERE } = await import("../_server.ts");

test("on workerd, a call whose request has ended gives up its turn at a quota", async () => {
  const spent = [200, { "ratelimit-remaining": "0", "ratelimit-reset": "5" }];
  const { send, calls } = mocked([spent, 200], { followRateLimit: true, policy: compose() });
  await send(NOWHERE);
  const ended = watch(send(`${NOWHERE}ended`));
  await clock.tickAsync(0);
  // A request's timers vanish with it.
  clock.reset();
  const live = watch(send(`${NOWHERE}live`));

  await clock.tickAsync(5_000);

  assert.deepEqual([ended.error?.name, live.value?.status], ["AbortError", 200]);
  assert.deepEqual(calls.map(({ input }) => input), [NOWHERE, `${NOWHERE}live`]);
  assert.equal(clock.countTimers(), 0);
});
