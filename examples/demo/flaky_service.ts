import { listen, type Listening } from "./listen.ts";

export const HANG_MS = 1_500;

/** The share of requests that meets each fault. */
export const FAULTS = { error: 0.15, hang: 0.05, reset: 0.05 };

export interface FlakyService extends Listening {
  /** While set, every request is answered with a 503. */
  down: boolean;
  /** How many requests have arrived. */
  requests: number;
}

/** Starts a service that mostly answers within 25 ms, and otherwise fails, hangs or resets. */
export async function startFlakyService(): Promise<FlakyService> {
  const random = seededRandom();
  const state = { down: false, requests: 0 };
  const server = await listen((request, response) => {
    state.requests++;
    const answer = (status: number, delay: number) => {
      const timer = setTimeout(() => response.writeHead(status).end(`${status}`), delay);
      response.on("close", () => clearTimeout(timer));
    };
    // After the headers, since some runtimes' fetch sends again by itself on an earlier reset.
    const reset = () => response.write("20", () => request.socket.destroy());
    const [roll, delay] = [random(), 5 + 20 * random()];
    if (state.down || roll < FAULTS.error) answer(503, delay);
    else if (roll < FAULTS.error + FAULTS.hang) answer(504, HANG_MS);
    else if (roll < FAULTS.error + FAULTS.hang + FAULTS.reset) reset();
    else answer(200, delay);
  });
  return Object.assign(state, server);
}

/** The same numbers in [0, 1) every time, so that each service has the same run of faults. */
function seededRandom(): () => number {
  let state = 20_011;
  return () => (state = state * 48_271 % 2_147_483_647) / 2_147_483_647;
}
