import { listen, type Listening } from "./listen.ts";

export const WORKERS = 8;
export const WORK_MS = 80;

export interface SmallService extends Listening {
  /** The most requests that have waited for a worker at once. */
  longestQueue: number;
}

/** Starts a service that queues what it can't do at once, even if the caller has since left. */
export async function startSmallService(): Promise<SmallService> {
  const state = { longestQueue: 0 };
  const queue: (() => void)[] = [];
  const working = new Set<ReturnType<typeof setTimeout>>();
  const work = () => {
    while (working.size < WORKERS && queue.length > 0) {
      const answer = queue.shift()!;
      const timer = setTimeout(() => {
        working.delete(timer);
        answer();
        work();
      }, WORK_MS);
      working.add(timer);
    }
  };
  const { url, close } = await listen((_request, response) => {
    queue.push(() => response.end("200"));
    work();
    state.longestQueue = Math.max(state.longestQueue, queue.length);
  });
  return Object.assign(state, {
    url,
    close() {
      queue.length = 0;
      for (const timer of working) clearTimeout(timer);
      return close();
    },
  });
}
