// Compiled, not run, by the compilers that know `using`.

import { circuit, Observer } from "@sentinel-ts/sentinel";

export async function use(): Promise<void> {
  await using observer = new Observer();
  using permit = await new circuit.Semaphore(1).acquire();
  await observer.run(() => permit.release());
}
