const cases = require("./cases.cjs");

for (const specifier of require("../entries.json")) {
  test(`${specifier} loads`, () => expect(Object.keys(require(specifier))).not.toEqual([]));
}
cases(require("@sentinel-ts/sentinel"), { test, expect, afterEach, timers: jest });
