import assert from "node:assert/strict";
import { test } from "node:test";
import { errorOf, failWith } from "../_helpers.ts";
import { mocked } from "./_mocks.ts";
import { NOWHERE } from "./_server.ts";

/** What the caller gets when `fetch` fails with an error that has these fields. */
function shown(fields) {
  const error = Object.assign(new Error("No"), fields);
  return errorOf(mocked([failWith(error)]).send(NOWHERE));
}

test("URLs in a message lose their credentials, query and fragment, and nothing else", async () => {
  const cases = [
    ["to https://me:pw@a.invalid/b?key=1 failed", "to https://a.invalid/b failed"],
    ["HTTP://a.invalid/#key and s3://b/c?key", "HTTP://a.invalid/ and s3://b/c"],
    ["git+ssh://me:p@w@a.invalid/b", "git+ssh://a.invalid/b"],
    ["http://a.invalid/@me/b?to=c@d", "http://a.invalid/@me/b"],
    ["url (http://a.invalid/?key=1): why?", "url (http://a.invalid/): why?"],
    [
      `"http://a.invalid/?key", 'http://b.invalid/?key'`,
      `"http://a.invalid/", 'http://b.invalid/'`,
    ],
    ["http://me:p/w@a.invalid:port/b?key", "http://a.invalid:port/b"],
    ["http://me:p?w@a.invalid/b", "http://…"],
    ["http://me:p/w@?key", "http://"],
    ["Who is me@a.invalid?", "Who is me@a.invalid?"],
  ];
  for (const [message, expected] of cases) {
    assert.equal((await shown({ message })).message, expected);
  }
});

test("so do those in a stack, a cause, and the fields where runtimes put a URL", async () => {
  const cases = [
    ["/b?key", "/b"],
    ["me:pw@a.invalid/b", "a.invalid/b"],
    ["me:p/w@a.invalid/b?key", "a.invalid/b"],
    ["/b?next=http://c.invalid/", "/b"],
    ["/b?key=1\n2", "/b"],
    ["http://a.invalid/#key", "http://a.invalid/"],
    ["/home/@me/#1.txt", "/home/@me/#1.txt"],
    [7, 7],
  ];
  for (const [url, expected] of cases) {
    const { path, input, base } = await shown({ path: url, input: url, base: url });
    assert.deepEqual([path, input, base], Array(3).fill(expected));
  }
  const inner = new Error("at http://a.invalid/?key");
  const { stack, cause } = await shown({ stack: "at http://a.invalid/?key", cause: inner });
  assert.deepEqual([stack, cause.message], Array(2).fill("at http://a.invalid/"));
});

test("an error without a secret gains no fields, and a frozen one is thrown as it is", async () => {
  const plain = new Error();
  assert.equal(await errorOf(mocked([failWith(plain)]).send(NOWHERE)), plain);
  assert.deepEqual(["message", "path"].filter((name) => Object.hasOwn(plain, name)), []);
  const frozen = Object.freeze(new Error("at http://a.invalid/?key"));
  assert.equal(await errorOf(mocked([failWith(frozen)]).send(NOWHERE)), frozen);
});
