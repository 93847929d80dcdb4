import assert from "node:assert/strict";
import { test } from "node:test";
import { listen } from "../../examples/demo/listen.ts";
import { startDemo } from "./_demo.ts";

const numbersAfter = (name, text) =>
  new RegExp(`^${name} +(.*)`, "m").exec(text)[1].split(/ +/).map(Number);

test(
  "the demo prints its acts, agrees with its metrics, and exits",
  { timeout: 120_000 },
  async () => {
    const demo = startDemo();

    const [code] = await demo.closed;

    assert.equal(code, 0, demo.output);
    const [plain, observed] = numbersAfter("succeeded", demo.output);
    assert.ok(observed > plain, demo.output);
    assert.deepEqual(numbersAfter("sentinel_successes_total", demo.output), [observed]);
    assert.deepEqual(numbersAfter("sentinel_failures_total", demo.output), [400 - observed]);

    assert.match(demo.output, /maxRetries: 3,[^]*adaptiveLimiter: \{\},/);
    const [answered, refused, wasted] = ["answered in time", "refused unsent", "sent in vain"]
      .map((name) => numbersAfter(name, demo.output));
    for (const i of [0, 1]) assert.equal(answered[i] + refused[i] + wasted[i], 1_000);
    assert.ok(answered[1] > answered[0] && wasted[1] < wasted[0], demo.output);
    assert.ok(refused[0] === 0 && refused[1] > 0, demo.output);

    const [served, queue] = ["served in time", "longest backend queue"].map((name) =>
      numbersAfter(name, demo.output)
    );
    assert.ok(served[1] > served[0] && queue[1] < queue[0], demo.output);
  },
);

test("with --serve the demo stays up and serves its metrics", async () => {
  const demo = startDemo("--serve", "--port", "0");
  try {
    const url = await new Promise((resolve, reject) => {
      demo.child.stdout.on("data", () => {
        const match = /Serving (\S+) /.exec(demo.output);
        if (match) resolve(match[1]);
      });
      demo.closed.then(() => reject(new Error(demo.output)));
    });

    const response = await fetch(url);

    assert.match(response.headers.get("content-type"), /^text\/plain/);
    assert.match(await response.text(), /^sentinel_successes_total \d+$/m);
  } finally {
    demo.child.kill();
    await demo.closed;
  }
});

test("the demo says so when its port is taken", async () => {
  const other = await listen(() => {});
  const { port } = new URL(other.url);
  const demo = startDemo("--serve", "--port", port);

  const [code] = await demo.closed;
  await other.close();

  assert.equal(code, 2);
  assert.match(demo.output, new RegExp(`Cannot serve the metrics on port ${port}`));
});

test("the demo answers a bad argument with its usage", async () => {
  for (const args of [["--serv"], ["--port", "http"], ["--drill", "fire"]]) {
    const demo = startDemo(...args);

    const [code] = await demo.closed;

    assert.equal(code, 2);
    assert.match(demo.output, /^Usage: npm start/m);
  }
});
