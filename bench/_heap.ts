import process from "node:process";

const runtime = globalThis as { gc?: () => void; Bun?: { gc(full: boolean): number } };

/** The live heap in bytes, after a full collection. Deno and Node need `--expose-gc`. */
export function liveHeap(): number {
  if (runtime.Bun) return runtime.Bun.gc(true);
  runtime.gc!();
  return process.memoryUsage().heapUsed;
}
