import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

/** The page's code for a library, and for Sentinel in its place. */
const both = (library) =>
  Promise.all(["", "-2"].map((which) => import(`./from-other-libraries/${library}${which}.mjs`)));

const down = new Error("down");

for (const library of ["cockatiel", "p-retry"]) {
  test(`${library} and Sentinel both make four attempts, and throw the last error`, async () => {
    await Promise.all((await both(library)).map(async ({ call }) => {
      let attempts = 0;
      await assert.rejects(
        call(() => (attempts++, Promise.reject(down))),
        (error) => error === down,
      );
      assert.equal(attempts, 4);
    }));
  });
}

test("opossum and Sentinel both fall back, and stop calling after ten failures", async () => {
  for (const { call } of await both("opossum")) {
    let calls = 0;
    for (let i = 0; i < 15; i++) {
      assert.equal(await call(() => (calls++, Promise.reject(down))), "guest");
    }
    assert.equal(calls, 10);
  }
});

test("p-limit and Sentinel both run five at once", async () => {
  for (const { call } of await both("p-limit")) {
    let running = 0;
    const counts = await Promise.all(Array.from({ length: 12 }, () =>
      call(async () => {
        const count = ++running;
        await sleep(1);
        running--;
        return count;
      })));
    assert.equal(Math.max(...counts), 5);
  }
});
