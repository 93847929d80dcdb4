import * as sentinel from "@sentinel-ts/sentinel";
import { afterEach, expect, test, vi } from "vitest";
import * as entries from "../entries.mjs";
import cases from "./cases.cjs";

for (const [name, entry] of Object.entries(entries)) {
  test(`${name} loads`, () => expect(Object.keys(entry)).not.toEqual([]));
}
cases(sentinel, { test, expect, afterEach, timers: vi });
