// npm start                          a flaky service, an overloaded one and a system of three
// npm start -- --serve [--port N]    the first, then a steady load for Prometheus to scrape
// npm start -- --drill NAME          what the logs and inspect() show when that system is in trouble

import process from "node:process";
import { parseArgs } from "node:util";
import { compare } from "./compare.ts";
import { drill, DRILLS } from "./drill.ts";
import { fleet } from "./fleet.ts";
import { overload } from "./overload.ts";
import { serve } from "./serve.ts";

const USAGE = "Usage: npm start -- [--serve] [--port 9464] [--drill hang|flood|config]";

const options = readOptions();
if (options.drill !== undefined) {
  await drill(options.drill);
} else if (options.serve) {
  await compare();
  const { url } = await serve(options.port).catch((error) =>
    exit(`Cannot serve the metrics on port ${options.port}: ${error.message}`)
  );
  console.log(`\nServing ${url} under a steady load. Stop it with Ctrl-C.`);
} else {
  await compare();
  await overload();
  await fleet();
}

function readOptions(): { serve: boolean; port: number; drill: string | undefined } {
  try {
    const { serve = false, port = "9464", drill } = parseArgs({
      options: { serve: { type: "boolean" }, port: { type: "string" }, drill: { type: "string" } },
    }).values;
    if (drill !== undefined && !Object.hasOwn(DRILLS, drill)) {
      throw new RangeError(
        `"--drill" must be one of ${Object.keys(DRILLS).join(", ")}, got "${drill}"`,
      );
    }
    if (/^\d+$/.test(port) && Number(port) <= 65_535) return { serve, port: Number(port), drill };
    throw new RangeError(`"--port" must be a whole number up to 65535, got "${port}"`);
  } catch (error) {
    exit((error as Error).message);
  }
}

function exit(message: string): never {
  console.error(`${message}\n${USAGE}`);
  process.exit(2);
}
