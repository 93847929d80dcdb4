// tests/postgres has the real pg and postgres.js. The shapes here are from the other libraries' sources.

import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { once } from "node:events";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { DrizzleQueryError, TransactionRollbackError } from "drizzle-orm/errors";
import { Observer } from "../../../observer/mod.ts";
import { compose, sqlErrors, Timeout } from "../../../policy/mod.ts";
import { immediate, Retry, transient } from "../../../retry/mod.ts";
import { failWith, hang, onFakeClock, watch } from "../../_helpers.ts";
import { CONFLICT, FAILURE, judge, MISTAKE, OVERLOAD, UNREACHABLE } from "./_judge.ts";

const error = (fields, message = "failed") => Object.assign(new Error(message), fields);
const mysql = (code, errno, sqlState) => error({ code, errno, sqlState });
const prisma = (code, meta) => error({ name: "PrismaClientKnownRequestError", code, meta });
const adapter = (cause) => error({ name: "DriverAdapterError", cause });
const prismaText = (text) =>
  error(
    { name: "PrismaClientUnknownRequestError" },
    `Invalid invocation: { code: "40001" }\nConnectorError(ConnectorError { kind: QueryError(${text}) })`,
  );

const shapes = () => ({
  [CONFLICT]: [
    error({ code: "40001" }),
    mysql("ER_LOCK_DEADLOCK", 1213, "40001"),
    mysql("ER_LOCK_WAIT_TIMEOUT", 1205, "HY000"),
    error({ name: "SqliteError", code: "SQLITE_BUSY_SNAPSHOT" }),
    error({ code: "ERR_SQLITE_ERROR", errcode: 517 }),
    prisma("P2034"),
    prisma("P2010", { code: "40P01" }),
    prisma("P2010", { code: "1213" }),
    prisma("P1008", { driverAdapterError: adapter({ originalCode: "SQLITE_BUSY" }) }),
    adapter({ kind: "TransactionWriteConflict" }),
    prismaText('PostgresError { code: "40P01", message: "deadlock detected" }'),
  ],
  [UNREACHABLE]: [
    error({ code: "57P03" }),
    error({ code: "ETIMEDOUT", syscall: "connect" }),
    Object.assign(new AggregateError([error({ syscall: "connect" })]), { code: "ETIMEDOUT" }),
    error({ code: "CONNECT_TIMEOUT" }),
    error(
      { cause: error({}, "Connection terminated unexpectedly") },
      "Connection terminated due to connection timeout",
    ),
    error({ name: "PrismaClientInitializationError", errorCode: "P1001" }),
    error(
      { name: "PrismaClientInitializationError" },
      "\nCan't reach database server at `db:5432`\n",
    ),
    prisma("P2010", { driverAdapterError: adapter({ kind: "DatabaseNotReachable" }) }),
  ],
  [OVERLOAD]: [
    mysql("ER_CON_COUNT_ERROR", 1040, "08004"),
    mysql("ER_TOO_MANY_USER_CONNECTIONS", 1203, "42000"),
    error({}, "Queue limit reached."),
    prisma("P2024"),
    prisma("P2037"),
  ],
  [FAILURE]: [
    error({ code: "40003" }),
    error({ code: "08P01" }, "server conn crashed?"),
    error({ code: "EPIPE" }),
    error({ code: "ETIMEDOUT", syscall: "read" }),
    error({}, "Client has encountered a connection error and is not queryable"),
    error({}, "Can't add new command when connection is in closed state"),
    error({ code: "PROTOCOL_SEQUENCE_TIMEOUT" }),
    mysql("ER_QUERY_TIMEOUT", 3024, "HY000"),
    mysql("ER_SERVER_SHUTDOWN", 1053, "08S01"),
    error({ code: "SQLITE_FULL" }),
    error({ code: "ERR_SQLITE_ERROR", errcode: 10 }),
    prisma("P1017"),
    prisma("P2028"),
    prismaText('PostgresError { code: "57014" }'),
    error({ name: "PrismaClientRustPanicError" }, "Can't reach database server"),
    new DrizzleQueryError("select 1", [], new Error("a driver that nobody knows")),
  ],
  [MISTAKE]: [
    error({ code: "P0001" }),
    mysql("ER_DUP_ENTRY", 1062, "23000"),
    mysql("ER_PARSE_ERROR", 1064, "42000"),
    mysql("ER_CHECK_CONSTRAINT_VIOLATED", 3819, "HY000"),
    error({ code: "SQLITE_CONSTRAINT_UNIQUE" }),
    error({ code: "ERR_SQLITE_ERROR", errcode: 1811 }),
    prisma("P2002"),
    prisma("P2025"),
    adapter({ kind: "postgres", code: "23514" }),
    prismaText('MysqlError { code: 3819, message: "violated" }'),
    error({ name: "PrismaClientValidationError" }),
    new TransactionRollbackError(),
  ],
});

for (const verdict of Object.keys(shapes())) {
  test(`errors that are ${verdict}, bare or wrapped`, async () => {
    const wrap = (cause) =>
      new Error("Cannot save", { cause: new DrizzleQueryError("q", [], cause) });
    for (const each of [...shapes()[verdict], ...shapes()[verdict].map(wrap)]) {
      const seen = await judge(sqlErrors(), failWith(each));
      assert.equal(seen, verdict, `${seen}: ${JSON.stringify(each.cause?.cause ?? each)}`);
    }
  });
}

test("an error that is no database's is left as it is", async () => {
  const loop = new Error("loop");
  loop.cause = loop;
  for (
    const each of [new Error("mine"), error({ code: "EPERM", errno: 1213 }), "text", null, loop]
  ) {
    assert.equal(await judge(sqlErrors(), failWith(each)), "retried, a failure");
  }
});

test("the task can mark a lost connection as safe to retry", async () => {
  const lost = transient(error({ code: "ECONNRESET" }));
  assert.equal(await judge(sqlErrors(), failWith(lost)), UNREACHABLE);
});

test(
  "an attempt that times out is never repeated, wherever the timeout stands",
  onFakeClock(async (clock) => {
    const retry = () => new Retry({ retryStrategy: immediate() });
    const observer = new Observer({ preset: "standard", timeout: 50, policies: [sqlErrors()] });
    for (
      const run of [
        (task) => observer.run(task),
        (task) => compose(retry(), sqlErrors(), new Timeout(50)).run(task),
        (task) =>
          compose(retry(), new Timeout(50)).run((context) => sqlErrors().run(task, context)),
      ]
    ) {
      let calls = 0;
      const seen = watch(run(() => (calls++, hang())));
      await clock.tickAsync(10_000);
      assert.deepEqual([calls, seen.error?.name], [1, "TimeoutError"]);
    }
  }),
);

test("mysql2 meets a closed port, and a connection that is cut", async () => {
  const { createConnection } = await import("mysql2/promise");
  const server = createServer((socket) => socket.end()).listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  const connect = () =>
    createConnection({ host: "127.0.0.1", port, user: "test", password: "test" });
  assert.equal(await judge(sqlErrors(), connect), FAILURE);
  await new Promise((resolve) => server.close(resolve));
  assert.equal(await judge(sqlErrors(), connect), UNREACHABLE);
});

const sqlite = await import("Bun" in globalThis ? "bun:sqlite" : "node:sqlite").catch(() => {});

test("the runtime's own SQLite", { skip: sqlite === undefined }, async () => {
  const folder = mkdtempSync(join(tmpdir(), "sentinel-sqlite-"));
  const Database = sqlite.Database ?? sqlite.DatabaseSync;
  const [one, other] = [1, 2].map(() => new Database(join(folder, "test.db")));
  const judged = (sql) => judge(sqlErrors(), () => one.exec(sql));
  try {
    one.exec("CREATE TABLE t (id INTEGER PRIMARY KEY); INSERT INTO t VALUES (1)");
    for (const sql of ["INSERT INTO t VALUES (1)", "SELEC", "SELECT * FROM nothing"]) {
      assert.equal(await judged(sql), MISTAKE, sql);
    }
    other.exec("BEGIN IMMEDIATE");
    assert.equal(await judged("INSERT INTO t VALUES (2)"), CONFLICT);
  } finally {
    for (const database of [one, other]) database.close();
    rmSync(folder, { recursive: true });
  }
});
