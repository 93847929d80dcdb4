// npm start                          a flaky service, then an overloaded one, without and with Sentinel
// npm start -- --serve [--port N]    the first, then a steady load for Prometheus to scrape

import process from "node:process";
import { parseArgs } from "node:util";
import { compare } from "./compare.ts";
import { overload } from "./overload.ts";
import { serve } from "./serve.ts";

const USAGE = "Usage: npm start -- [--serve] [--port 9464]";

const options = readOptions();
await compare();
if (options.serve) {
  const { url } = await serve(options.port).catch((error) =>
    exit(`Cannot serve the metrics on port ${options.port}: ${error.message}`)
  );
  console.log(`\nServing ${url} under a steady load. Stop it with Ctrl-C.`);
} else {
  await overload();
}

function readOptions(): { serve: boolean; port: number } {
  try {
    const { serve = false, port = "9464" } = parseArgs({
      options: { serve: { type: "boolean" }, port: { type: "string" } },
    }).values;
    if (/^\d+$/.test(port) && Number(port) <= 65_535) return { serve, port: Number(port) };
    throw new RangeError(`"--port" must be a whole number up to 65535, got "${port}"`);
  } catch (error) {
    exit((error as Error).message);
  }
}

function exit(message: string): never {
  console.error(`${message}\n${USAGE}`);
  process.exit(2);
}
