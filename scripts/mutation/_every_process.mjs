// Bun loads this first in every process of a mutation run, a test's children included.

import { appendFileSync } from "node:fs";
import process from "node:process";

// A mutant may pass over a test's mock, and send its made-up URL to the real thing.
function refusal(input) {
  const url = String(input?.url ?? input);
  const isOurs = /^((http|ws)s?:\/\/([^/]*@)?(127\.0\.0\.1|localhost):\d{5}([/?#]|$)|data:|blob:)/;
  return isOurs.test(url) ? undefined : new TypeError(`Not a server of the tests: ${url}`);
}

globalThis.fetch = new Proxy(fetch, {
  apply(real, self, args) {
    const error = refusal(args[0]);
    return error ? Promise.reject(error) : Reflect.apply(real, self, args);
  },
});
globalThis.WebSocket = new Proxy(WebSocket, {
  construct(real, args, target) {
    const error = refusal(args[0]);
    if (error) throw error;
    return Reflect.construct(real, args, target);
  },
});

const mutantCoverage = { static: {}, perTest: {} };
globalThis.__stryker__ = { mutantCoverage };

/** Notes which mutants were reached since the last call, under the number of the test. */
export function noteReached() {
  const { SENTINEL_REACHED: file, SENTINEL_TEST: test = "loading" } = process.env;
  if (file) appendFileSync(file, `${JSON.stringify([test, Object.keys(mutantCoverage.static)])}\n`);
  mutantCoverage.static = {};
}

process.on("exit", noteReached);
