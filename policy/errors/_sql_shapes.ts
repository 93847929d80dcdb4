// How drivers and ORMs say what went wrong. An error is turned into labels, such as "state:23505",
// and the first rule that matches one of them gives its kind.

import { read } from "../../internal/errors/classes.ts";
import { findCause } from "../../internal/errors/find.ts";
import { isNetworkError } from "../../internal/errors/network.ts";
import type { Kind } from "./_kinds.ts";

/** Each pattern must match a whole label. */
const PATTERNS: Record<Exclude<Kind, "cancelled">, readonly string[]> = {
  conflict: [
    "state:(40001|40P01|55P03)", // serialization, deadlock, a lock that wasn't got
    "code:(ER_LOCK_(DEADLOCK|WAIT_TIMEOUT|NOWAIT)|ER_CHECKREAD)|mysql:(1213|1205|3572|1020)",
    "code:SQLITE_(BUSY|LOCKED).*|sqlite:(5|6|database (table |schema )?is locked.*)",
    "code:P2034|kind:TransactionWriteConflict",
  ],
  overloaded: [
    "state:53300|message:timeout exceeded when trying to connect", // the second is pg's pool
    "code:ER_(CON_COUNT_ERROR|TOO_MANY_USER_CONNECTIONS|USER_LIMIT_REACHED)|mysql:(1040|1203|1226)",
    "code:POOL_(CONNLIMIT|ENQUEUELIMIT)|message:(No connections available|Queue limit reached)\\.",
    "code:(P2024|P2037)|kind:TooManyConnections",
  ],
  unreachable: [
    "code:(ECONNREFUSED|ENOTFOUND|EAI_AGAIN)|syscall:(connect|getaddrinfo)",
    "state:(08001|08004|57P03)", // the last is a server that is starting or stopping
    "message:(Connection terminated due to connection timeout|timeout expired)", // pg
    "code:(CONNECT_TIMEOUT|POOL_NONEONLINE)", // postgres.js, mysql2
    "code:(P1001|P1002)|kind:DatabaseNotReachable|prisma:.*Can't reach database server.*",
  ],
  timedOut: [
    "state:57014|message:Query read timeout|code:QUERY_TIMEOUT|name:TimeoutError",
    "code:(ER_QUERY_TIMEOUT|PROTOCOL_SEQUENCE_TIMEOUT)|mysql:(3024|1969)",
    "code:P1008",
  ],
  mistake: [
    // Bad data, a constraint, bad syntax, a statement too complex, an exception in a function.
    "state:(0A|2[0-367BDF]|3[4BF]|4[245]|54|P0)...|state:(25001|25P01|25P02|40002)",
    "message:bind message supplies .*", // PostgreSQL calls too few parameters a protocol violation
    "code:(UNDEFINED_VALUE|NOT_TAGGED_CALL|MAX_PARAMETERS_EXCEEDED)", // postgres.js
    // MySQL's that have no SQLSTATE of their own, or that Prisma gives without it.
    "mysql:(1048|1054|1062|1064|1146|1264|1265|1364|1366|1406|1451|1452|3819)",
    "code:SQLITE_(ERROR|CONSTRAINT|MISMATCH|RANGE|TOOBIG).*|sqlite:(1|18|19|20|25)",
    "sqlite:(.*(constraint failed|syntax error)|no such |datatype mismatch|incomplete input).*",
    "code:P20(0.|1[1-9]|2[0-35-79]|3[03])|name:PrismaClientValidationError",
    "message:(Rollback|no result)", // Drizzle's tx.rollback(), Kysely's executeTakeFirstOrThrow()
  ],
  failed: [
    "(state|mysql|sqlite|prisma):.*|name:DriverAdapterError",
    "code:(ER_|PROTOCOL_|SQLITE_|ERR_(POSTGRES|MYSQL)_|CONNECTION_|CANCEL_UNANSWERED|P[1-6]\\d{3}).*",
    // A ROLLBACK on a broken connection throws these, in place of the error of a COMMIT.
    "message:(Connection terminated.*|Client .* is not queryable|Can't .* closed state)",
  ],
};

let rules: (readonly [Kind, RegExp])[] | undefined;

const SQLSTATE = /^(\d[\dA-Z]|F0|HV|HY|P0|XA|XX)[\dA-Z]{3}$/;
/** Before its driver adapters, Prisma has the code of an error that it doesn't know only in the text. */
const CODE_IN_TEXT = /^ConnectorError\(.*?code: (?:SqlState\()?"?(\w+)/ms;

function labelsOf(error: object): string[] {
  const labels: string[] = [];
  const add = (name: string, value: unknown) => {
    if (typeof value === "string" || typeof value === "number") labels.push(`${name}:${value}`);
  };
  const addCode = (code: unknown) => {
    if (typeof code === "string") add(SQLSTATE.test(code) ? "state" : "code", code);
  };
  const [code, errno, message] = ["code", "errno", "message"].map((name) => read(error, name));
  [code, errno, read(error, "errorCode"), read(error, "sqlState")].forEach(addCode);
  add("name", read(error, "name"));
  add("message", message);
  // Node tries each of a host's addresses, and gathers the errors.
  add("syscall", read(error, "syscall") ?? read(read(read(error, "errors"), "0"), "syscall"));
  if (read(error, "sqlState") !== undefined || /^ER_/.test(String(code))) add("mysql", errno);
  if (code === "ERR_SQLITE_ERROR") {
    // Node's low byte is the primary code. Deno has only the message.
    const extended = read(error, "errcode");
    add("sqlite", typeof extended === "number" ? extended & 0xff : message);
  }

  const isPrisma = /^PrismaClient/.test(String(read(error, "name")));
  const meta = read(error, "meta");
  const adapter = read(error, "name") === "DriverAdapterError"
    ? error
    : read(meta, "driverAdapterError");
  if (!isPrisma && adapter === undefined && code !== "P2010") return labels;
  const inner = read(adapter, "cause");
  const original = read(inner, "originalCode") ?? read(inner, "code") ?? read(meta, "code") ??
    CODE_IN_TEXT.exec(String(message))?.[1];
  addCode(original);
  addCode(read(inner, "state"));
  if (/^\d{4}$/.test(String(original))) add("mysql", original);
  add("sqlite", read(inner, "originalMessage") ?? read(meta, "message"));
  add("kind", read(inner, "kind"));
  // The text of any other may quote a user's data.
  add("prisma", read(error, "name") === "PrismaClientInitializationError" ? message : "");
  return labels;
}

function ownKind(error: object): Kind | undefined {
  rules ??= Object.entries(PATTERNS)
    .map(([kind, patterns]) => [kind as Kind, new RegExp(`^(${patterns.join("|")})$`, "s")]);
  const labels = labelsOf(error);
  return rules.find(([, rule]) => labels.some((label) => rule.test(label)))?.[0] ??
    (isNetworkError(error) ? "failed" : undefined);
}

/** The kind of the outermost error along `cause` that is a database's, if there is one. */
export function kindOf(error: object): Kind | undefined {
  const source = findCause(error, (cause) => ownKind(cause) !== undefined);
  if (source !== undefined) return ownKind(source);
  // Whatever Drizzle has wrapped came from a statement.
  const isWrapper = (cause: object) => /^Failed query: /.test(String(read(cause, "message")));
  return findCause(error, isWrapper) && "failed";
}
