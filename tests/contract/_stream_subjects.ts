// @ts-nocheck: it is untyped, and plain `deno test` loads it.
// Every subject again, with each task as the only item of a stream.

import { stream } from "../../policy/mod.ts";
import { subjects as observers } from "./_observer_subjects.ts";
import { subjects as policies } from "./_subjects.ts";

const streaming = (policy) => ({
  async run(task, options) {
    async function* source(context) {
      yield await task(context);
    }
    const items = [];
    for await (const item of stream(policy, typeof task === "function" ? source : task, options)) {
      items.push(item);
    }
    return items[0];
  },
});

export const subjects = [...policies, ...observers].map(({ name, create, waiting }) => ({
  name: `a stream under ${name}`,
  create: async () => streaming(await create()),
  waiting: waiting && (async (ms) => {
    const held = await waiting(ms);
    return { ...streaming({ run: (task, options) => held.run(task, options) }), end: held.end };
  }),
  // A process of its own is slow, and the policies have had theirs.
  module: name === "Observer with everything on" ? import.meta.url : undefined,
  // A stream costs several runs' time, and one that leaked would hold several runs' memory.
  load: 10_000,
}));
