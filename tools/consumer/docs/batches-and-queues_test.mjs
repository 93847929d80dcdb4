import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import process from "node:process";
import { test } from "node:test";
import { json, mockService, until } from "./harness.mjs";
import { HOST, missing, startServer } from "./redis_server.mjs";

/** Answers 503 for `ms` from its `from`th request on, and 400 to a body with "bad" in it. */
function withOutage(service, from, ms) {
  const [served, met] = [[], new Set()];
  service.answer((response) => {
    const { body, at } = service.requests.at(-1);
    const isDown = at < service.requests[from]?.at + ms;
    if (isDown) met.add(body);
    else if (!body.includes("bad")) served.push(body);
    json(isDown ? 503 : body.includes("bad") ? 400 : 200)(response);
  });
  return { served, met };
}

test("a batch waits out an outage, and reports the lines that failed", async (t) => {
  const service = await mockService(t);
  process.env.CATALOG_URL = service.url;
  const { importFile } = await import("./batches-and-queues/a-batch.mjs");
  const lines = Array.from(
    { length: 1_000 },
    (_, i) => JSON.stringify({ id: i === 900 ? "bad" : i }),
  );
  writeFileSync("products.jsonl", lines.join("\n"));
  const { served, met } = withOutage(service, 200, 300);

  const failed = (await importFile("products.jsonl")).map((number) => lines[number - 1]);
  assert.ok(met.size > 0 && met.size < 300, `${met.size} met the outage`);
  assert.deepEqual(failed.filter((line) => !met.has(line)), [lines[900]]);
  assert.deepEqual([...served, ...failed].sort(), lines.sort());
});

test("a queue worker", { skip: missing }, async (t) => {
  const [service, redis] = [await mockService(t), await startServer()];
  Object.assign(process.env, { MAIL_URL: service.url, REDIS_HOST: HOST, REDIS_PORT: redis.port });
  const { emails, mail, stop } = await import("./batches-and-queues/a-queue-worker.mjs");
  t.after(() => stop().finally(redis.close));

  await t.test("an outage of 2.5 s sends no job to dead letters", async () => {
    const { served, met } = withOutage(service, 10, 2_500);
    await emails.addBulk(Array.from({ length: 100 }, (_, to) => ({ name: "hello", data: { to } })));
    await until(async () => await emails.getJobCountByTypes("completed", "failed") === 100);
    assert.deepEqual([await emails.getFailedCount(), served.length], [0, 100]);
    assert.ok(met.size < 50, `${met.size} met the outage`);
    assert.ok(mail.snapshot().failures < 300, "the worker didn't pause");
  });

  await t.test("a job that the service rejects is a dead letter at once", async () => {
    withOutage(service, 0, 0);
    await emails.add("hello", { to: "bad" });
    await until(async () => await emails.getFailedCount() === 1);
    assert.equal(service.requests.length, 1);
  });

  await t.test("a job under way is finished before it stops", async () => {
    let isAnswered = false;
    service.answer((response) => setTimeout(() => (isAnswered = true, json(200)(response)), 200));
    await emails.add("hello", { to: "last" });
    await until(() => service.requests.length === 1);
    await stop();
    assert.ok(isAnswered);
  });
});
