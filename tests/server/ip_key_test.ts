import fc from "fast-check";
import assert from "node:assert/strict";
import { test } from "node:test";
import { ipKey } from "../../server/mod.ts";

test("an IPv4 address stays as it is, however it is wrapped", () => {
  const forms = [
    "192.0.2.7",
    " 192.0.2.7",
    "192.0.2.7:4711",
    "::ffff:192.0.2.7",
    "::FFFF:c000:207",
  ];
  for (
    const form of [
      ...forms,
      "0:0:0:0:0:ffff:192.0.2.7",
      "[::ffff:192.0.2.7]:80",
      "64:ff9b::192.0.2.7",
    ]
  ) {
    assert.equal(ipKey(form), "192.0.2.7", form);
  }
});

test("an IPv6 address is cut to its /56, however it is written", () => {
  for (
    const form of [
      "2001:db8:0:12ff::1",
      "2001:0DB8:0000:1200:0:0:0:0",
      "2001:db8::1234:a:b:192.0.2.7",
      "[2001:db8:0:1201::1]",
      "[2001:db8:0:1201::1]:443",
      "2001:db8:0:1201::1%eth0",
    ]
  ) assert.equal(ipKey(form), "2001:db8:0:1200::/56", form);
  assert.deepEqual([ipKey("::1"), ipKey("2001:db8::")], ["::/56", "2001:db8::/56"]);
});

test("two addresses share a key exactly when their first 56 bits agree", () => {
  const group = fc.constantFrom(0, 0, 1, 0xff, 0x100, 0xfffe);
  const address = fc.array(group, { minLength: 8, maxLength: 8 });
  const full = (groups) => groups.map((group) => group.toString(16).padStart(4, "0")).join(":");
  const short = (groups) => new URL(`http://[${full(groups)}]`).hostname;
  const property = fc.property(address, address, fc.nat(8), (a, other, kept) => {
    const b = [...a.slice(0, kept), ...other.slice(kept)];
    return (ipKey(full(a)) === ipKey(short(b))) === (full(a).slice(0, 17) === full(b).slice(0, 17));
  });
  fc.assert(property, { seed: 1, numRuns: 1_000 });
});

test("a missing address is no key, other text is its own, and anything else is an error", () => {
  assert.deepEqual([ipKey(undefined), ipKey(null)], [undefined, undefined]);
  for (
    const text of ["", "unknown", "1::2::3", "1:2:3", "::12345", "::1.2.3.999", "::1.2", "g::"]
  ) {
    assert.equal(ipKey(text), text);
  }
  assert.throws(() => ipKey({ hostname: "::1" }), /"address" must be a string, got an object/);
});
