// Numbers the tests of a file as they run, in the environment, so that their children know it too.

import { afterEach, beforeEach } from "bun:test";
import process from "node:process";
import { noteReached } from "./_every_process.mjs";

let count = 0;
beforeEach(() => {
  noteReached();
  process.env.SENTINEL_TEST = `${count++}`;
});
afterEach(noteReached);
