import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { extname } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { createClient } from "../../examples/llm/client.ts";
import { MockLlm } from "../../examples/llm/mock_llm.ts";
import { TimeoutError } from "../../mod.ts";
import { onFakeClock, watch } from "../_helpers.ts";

const MINUTE = 60_000;
const QUOTA = { requests: 40, tokens: 16_000, interval: MINUTE };
const WHOLE = "An answer in full.";
const QUESTION = { prompt: "word ".repeat(140), maxTokens: 400 };

/** The example's client, told `believed` of two services that enforce QUOTA. */
function setUp(believed = QUOTA) {
  const services = [new MockLlm(QUOTA), new MockLlm(QUOTA)];
  const [primary, secondary] = services.map((llm) => ({
    ...{ baseURL: "http://llm.invalid/", apiKey: "none", model: "mock", quota: believed },
    fetch: (_, { body, signal }) => {
      const response = llm.answer(body);
      const abortable = response.body.pipeThrough(new TransformStream(), { signal });
      return Promise.resolve(new Response(abortable, response));
    },
  }));
  const limits = { maxStreams: 4, firstTokenTimeout: 10_000, idleTimeout: 5_000 };
  const ask = createClient({ primary, secondary, ...limits });
  const answer = async (question, got = { text: "" }) => {
    for await (const text of ask(question)) got.text += text;
    return got.text;
  };
  return { services, answer };
}

/** Keeps twenty callers asking for six minutes, and gives the use of the quotas in the last five. */
async function saturate(clock, question, believed) {
  const { services: [{ counts }, other], answer } = setUp(believed);
  let isOver = false;
  const callers = Array.from({ length: 20 }, async () => {
    while (!isOver) assert.equal(await answer(question), WHOLE);
  }).map(watch);
  await clock.tickAsync(MINUTE);
  const before = { ...counts };
  await clock.tickAsync(5 * MINUTE);
  const share = (name) => (counts[name] - before[name]) / (5 * QUOTA[name]);
  const used = { requests: share("requests"), tokens: share("tokens") };
  isOver = true;
  await clock.runAllAsync();
  const unfinished = callers.filter(({ status }) => status !== "fulfilled");
  return { used, counts, unfinished, failedOver: other.counts.requests };
}

const LOADS = [
  ["short prompts", { prompt: "Hi", maxTokens: 100 }, ["requests"]],
  ["long prompts", { prompt: "word ".repeat(700), maxTokens: 900 }, ["tokens"]],
  ["prompts that suit both quotas", QUESTION, ["requests", "tokens"]],
];

for (const [load, question, quotas] of LOADS) {
  test(
    `${load} earn no 429, and use 99% of the ${quotas.join(" and ")}`,
    onFakeClock(async (clock) => {
      const { used, counts, unfinished, failedOver } = await saturate(clock, question);
      assert.deepEqual([counts.throttled, counts.mostOpen, failedOver, unfinished], [0, 4, 0, []]);
      for (const name of quotas) assert.ok(used[name] >= 0.99, `${name}: ${used[name]}`);
    }),
  );
}

for (const [load, question, [name]] of LOADS.slice(0, 2)) {
  test(
    `the mock answers 429 to ${load} from a client that claims a quarter more ${name}`,
    onFakeClock(async (clock) => {
      const { counts } = await saturate(clock, question, { ...QUOTA, [name]: 1.25 * QUOTA[name] });
      assert.ok(counts.throttled > 0);
    }),
  );
}

/** The primary's moods, the text that arrives, the error after it, and each origin's requests. */
const SCENES = [
  ["a stream that breaks before its first token is failed over", ["breaks early"], WHOLE, [1, 1]],
  ["so is one whose first token doesn't come", ["silent"], WHOLE, [1, 1]],
  [
    "one that breaks after it is neither retried nor failed over",
    ["breaks late"],
    "An ",
    [1, 0],
    TypeError,
  ],
  ["one that stalls after it times out", ["stalls"], "An ", [1, 0], TimeoutError],
  ["an origin that is down is failed over", ["overloaded"], WHOLE, [1, 1]],
];

for (const [name, moods, text, requests, Failure] of SCENES) {
  test(
    name,
    onFakeClock(async (clock) => {
      const { services, answer } = setUp();
      services[0].moods = moods;
      const got = { text: "" };
      const seen = watch(answer(QUESTION, got));
      await clock.tickAsync(MINUTE);
      assert.equal(got.text, text);
      assert.ok(
        Failure ? seen.error instanceof Failure : seen.status === "fulfilled",
        `${seen.error}`,
      );
      assert.deepEqual(services.map(({ counts }) => counts.requests), requests);
      assert.deepEqual(services.map(({ counts }) => counts.open), [0, 0]);
    }),
  );
}

test(
  "while the primary is down it is only tried now and then, and the secondary's limits are kept",
  onFakeClock(async (clock) => {
    const { services: [primary, secondary], answer } = setUp();
    primary.moods = ["overloaded"];
    const answers = watch(Promise.all(Array.from({ length: 100 }, () => answer(QUESTION))));
    await clock.tickAsync(5 * MINUTE);
    assert.deepEqual(answers.value, Array(100).fill(WHOLE));
    assert.ok(primary.counts.requests < 30, `${primary.counts.requests}`);
    assert.deepEqual([secondary.counts.throttled, secondary.counts.mostOpen], [0, 4]);
  }),
);

test(
  "bad questions are not failed over, and open no circuit",
  onFakeClock(async (clock) => {
    const { services, answer } = setUp();
    const bad = Array.from({ length: 10 }, () => watch(answer({ ...QUESTION, prompt: "" })));
    await clock.tickAsync(MINUTE);
    const good = watch(answer(QUESTION));
    await clock.tickAsync(MINUTE);
    assert.deepEqual(bad.map(({ error }) => error.status), Array(10).fill(400));
    assert.deepEqual([good.value, services.map(({ counts }) => counts.requests)], [WHOLE, [1, 0]]);
  }),
);

test("the example runs on loopback, and exits", async () => {
  const main = fileURLToPath(
    new URL(`../../examples/llm/main${extname(import.meta.url)}`, import.meta.url),
  );
  const flags = "Deno" in globalThis ? ["run", "--allow-net=127.0.0.1", "--allow-env"] : [];
  const { stdout } = await promisify(execFile)(process.execPath, [...flags, main], {
    timeout: 50_000,
  });
  assert.match(stdout, /tokens a second: \d+/);
  assert.match(stdout, /It is overloaded: "An answer in full."\n.* to the secondary/);
});
