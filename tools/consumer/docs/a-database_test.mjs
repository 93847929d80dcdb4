import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { clientError, Timeout } from "@sentinel-ts/sentinel";
import { until } from "./harness.mjs";
import { missing, startPostgres } from "./postgres_server.mjs";

const times = (length, make) => Array.from({ length }, (_, i) => make(i));

test("a database", { skip: missing }, async (t) => {
  const server = await startPostgres();
  process.env.DATABASE_URL = server.url;
  t.mock.method(console, "warn", () => {});
  const { query, transaction, pool, database } = await import(
    "./a-database/postgresql-with-pg.mjs"
  );
  const { read } = await import("./a-database/keep-it-safe.mjs");
  const admin = new pg.Pool({ connectionString: server.url }).on("error", () => {});
  t.after(() => Promise.all([pool.end(), admin.end()]).finally(server.close));
  await query("CREATE TABLE accounts (id int PRIMARY KEY, total int); CREATE TABLE log (n int)");
  await query("INSERT INTO accounts VALUES (1, 0), (2, 0)");
  const logged = async () =>
    (await admin.query("DELETE FROM log RETURNING n")).rows.map(({ n }) => n);

  await t.test("the loser of a deadlock runs again, and each is applied once", async () => {
    let [runs, locked] = [0, 0];
    const add = (client, id) =>
      client.query("UPDATE accounts SET total = total + 1 WHERE id = $1", [id]);
    const both = (first, second) =>
      transaction(async (client) => {
        runs++;
        await add(client, first);
        locked++;
        await until(() => locked >= 2);
        await add(client, second);
      });
    await Promise.all([both(1, 2), both(2, 1)]);
    const { rows } = await query("SELECT total FROM accounts");
    assert.deepEqual([runs > 2, rows], [true, [{ total: 2 }, { total: 2 }]]);
  });

  await t.test("duplicate keys keep their code, and are neither retried nor held against it", async () => {
    const { retries } = database.snapshot();
    for (let i = 0; i < 40; i++) {
      await assert.rejects(query("INSERT INTO accounts VALUES (1, 0)"), { code: "23505" });
    }
    assert.deepEqual([database.snapshot().retries, database.snapshot().circuitState], [retries, 0]);
  });

  await t.test("a clientError rolls a transaction back, once", async () => {
    let runs = 0;
    await assert.rejects(
      transaction(async (client) => {
        await client.query("INSERT INTO log VALUES ($1)", [runs++]);
        throw clientError(new Error("Out of stock"));
      }),
      /Out of stock/,
    );
    assert.deepEqual([runs, await logged()], [1, []]);
  });

  await t.test("a lost connection repeats a read that asks for it, and no write", async () => {
    await query("CREATE SEQUENCE tries");
    const cutOnce = "SELECT CASE WHEN nextval('tries') % 2 = 1 " +
      "THEN pg_terminate_backend(pg_backend_pid()) END, pg_sleep(0.05)";
    await read(database, pool, cutOnce);
    await assert.rejects(query(cutOnce), { code: "57P01" });
    assert.equal((await query("SELECT nextval('tries')::int AS n")).rows[0].n, 4);
  });

  await t.test("a restart costs little more than it lasts, and applies nothing twice", async () => {
    const [succeeded, runs] = [[], []];
    let lastFailure = 0;
    const insert = (client, n) =>
      client.query("INSERT INTO log SELECT $1 FROM pg_sleep(0.01)", [n]);
    const load = setInterval(() => {
      const n = runs.length;
      const run = n % 2 ? insert({ query }, n) : transaction((client) => insert(client, n));
      runs.push(run.then(() => succeeded.push(n), () => lastFailure = performance.now()));
    }, 5);
    try {
      await until(() => succeeded.length > 20);
      const stopped = performance.now();
      await server.stop();
      await sleep(300);
      await server.start();
      const [started, before] = [performance.now(), succeeded.length];
      await until(() => succeeded.length > before + 100);
      t.diagnostic(`down for ${started - stopped} ms, failing for ${lastFailure - stopped} ms`);
      // On a busy machine the restart itself is slow, and the circuit stays open for longer.
      assert.ok(lastFailure - started < 2_000 + 2 * (started - stopped));
    } finally {
      clearInterval(load);
      await Promise.all(runs);
    }
    const rows = await logged();
    assert.equal(new Set(rows).size, rows.length);
    assert.deepEqual(succeeded.filter((n) => !rows.includes(n)), []);
  });

  await t.test("requests that give up leave nothing queued in the pool", async () => {
    const blocker = await admin.connect();
    await blocker.query("BEGIN; LOCK log");
    const request = new Timeout(100);
    const insert = "INSERT INTO log VALUES ($1)";
    const requests = (n) => request.run((context) => query(insert, [n], context));
    for (let wave = 0; wave < 3; wave++) {
      const outcomes = await Promise.allSettled(times(40, requests));
      assert.ok(outcomes.every(({ status }) => status === "rejected"));
      assert.equal(pool.waitingCount, 0);
    }
    await blocker.query("COMMIT").finally(() => blocker.release());
    await database.idle();
    assert.ok((await logged()).length <= 10);
  });

  await t.test("a transaction whose request has given up rolls back", async () => {
    const controller = new AbortController();
    const work = (client) =>
      client.query("INSERT INTO log VALUES (1)").then(() => controller.abort());
    await assert.rejects(transaction(work, { signal: controller.signal }), { name: "AbortError" });
    assert.deepEqual([await logged(), pool.idleCount], [[], pool.totalCount]);
  });

  await t.test("a shutdown lets a statement finish", async () => {
    const slow = query("INSERT INTO log SELECT 1 FROM pg_sleep(0.1)");
    assert.equal(await database.shutdown({ timeout: 10_000 }), true);
    assert.deepEqual([(await slow).rowCount, await logged()], [1, [1]]);
  });
});
