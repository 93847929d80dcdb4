// What a real PostgreSQL makes each driver and ORM throw, as sqlErrors() reads it.

import assert from "node:assert/strict";
import { test } from "node:test";
import { sql as drizzleSql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/node-postgres";
import { Kysely, PostgresDialect, sql as kyselySql } from "kysely";
import pg from "pg";
import postgres from "postgres";
import { sqlErrors } from "../../policy/mod.ts";
import { delay } from "../_helpers.ts";
import { missing, startPostgres } from "../_postgres.mjs";
import {
  CONFLICT,
  FAILURE,
  judge,
  MISTAKE,
  OVERLOAD,
  UNREACHABLE,
} from "../policy/errors/_judge.ts";

function poolOf(connectionString) {
  const pool = new pg.Pool({ connectionString, max: 1 });
  return pool.on("error", () => {}).on("connect", (client) => client.on("error", () => {}));
}

/** Each has one connection. */
const CLIENTS = {
  pg(url) {
    const pool = poolOf(url);
    return { query: (text) => pool.query(text), end: () => pool.end() };
  },
  "postgres.js"(url) {
    const sql = postgres(url, { max: 1, connect_timeout: 1, onnotice() {} });
    return { query: (text) => sql.unsafe(text), end: () => sql.end({ timeout: 0 }) };
  },
  Drizzle(url) {
    const pool = poolOf(url);
    return { query: (text) => drizzle(pool).execute(drizzleSql.raw(text)), end: () => pool.end() };
  },
  Kysely(url) {
    const db = new Kysely({ dialect: new PostgresDialect({ pool: poolOf(url) }) });
    return { query: (text) => kyselySql.raw(text).execute(db), end: () => db.destroy() };
  },
};

test("each driver's errors are judged by what became of the statement", {
  skip: !!missing,
  timeout: 120_000,
}, async () => {
  const server = await startPostgres();
  const admin = CLIENTS.pg(server.url);
  const until = async (text) => {
    while ((await admin.query(text)).rowCount === 0) await delay(10);
  };
  /** A client for each statement, so that none meets the connection that the last one broke. */
  async function expect(verdict, text, { url = server.url, meanwhile } = {}) {
    for (const [name, open] of Object.entries(CLIENTS)) {
      const { query, end } = open(url);
      try {
        const [seen] = await Promise.all([judge(sqlErrors(), () => query(text)), meanwhile?.()]);
        assert.equal(seen, verdict, `${name}, ${text}: ${seen}`);
      } finally {
        await end();
      }
    }
  }
  try {
    await admin.query(`CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1);
      CREATE ROLE crowded LOGIN CONNECTION LIMIT 0;
      CREATE ROLE hasty LOGIN; ALTER ROLE hasty SET statement_timeout = 100`);
    for (
      const text of [
        "INSERT INTO t VALUES (1)",
        "INSERT INTO t VALUES ('x')",
        "SELEC",
        "SELECT 1/0",
      ]
    ) {
      await expect(MISTAKE, text);
    }
    await expect(CONFLICT, "DO $$ BEGIN RAISE serialization_failure; END $$");
    await expect(OVERLOAD, "SELECT 1", { url: server.url.replace("test:", "crowded:") });
    await expect(FAILURE, "SELECT pg_sleep(60)", { url: server.url.replace("test:", "hasty:") });
    await expect(FAILURE, "SELECT pg_terminate_backend(pg_backend_pid()), pg_sleep(60)");
    await expect(FAILURE, "SELECT pg_sleep(61)", {
      async meanwhile() {
        await until("SELECT FROM pg_stat_activity WHERE query = 'SELECT pg_sleep(61)'");
        await server.stop("SIGQUIT");
        await server.start();
      },
    });
    await server.stop();
    await expect(UNREACHABLE, "SELECT 1");
  } finally {
    await admin.end();
    await server.close();
  }
});
