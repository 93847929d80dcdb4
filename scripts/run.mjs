// Sets the checkout up, then runs a command in it: node scripts/run.mjs deno task demo

import { spawn } from "node:child_process";
import { constants } from "node:os";
import process from "node:process";
import { env, resolveCommand, root } from "./_project.mjs";
import { setUp } from "./_setup.mjs";

setUp();
const child = spawn(...resolveCommand(process.argv.slice(2)), { cwd: root, env, stdio: "inherit" });
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => child.kill(signal));
child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
