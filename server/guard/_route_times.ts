// Tells the requests that can't finish before their deadline: those with less time left than the
// quickest tenth of their route's recent successes took.

import type { RequestHead } from "./_terms.ts";

/** How many successes a route remembers, and how many it takes to judge by. */
const MAX_SAMPLES = 30;
const MIN_SAMPLES = 5;
const QUICKEST_SHARE = 0.1;
/** Refused requests bring no samples, so those of a slow spell must expire. */
const SAMPLE_LIFE_MS = 5_000;
/** One in this many hopeless requests is tried, since one route may serve quick and slow kinds. */
const PROBE_EVERY = 10;
const MAX_ROUTES = 500;
const MAX_ROUTE_LENGTH = 200;

interface Sample {
  readonly ms: number;
  readonly expiresAt: number;
}

/** The recent successes of one route. */
export class RouteTimes {
  /** How many of its requests are waiting or being served. */
  underWay = 0;
  readonly #samples: Sample[] = [];
  #hopeless = 0;
  /** The last success that had seemed hopeless. */
  #surprise: Sample | undefined = undefined;

  /** Whether a request with `timeLeft` is not worth starting. */
  isHopeless(timeLeft: number, time: number): boolean {
    const surprise = this.#surprise;
    if (surprise && surprise.expiresAt > time && surprise.ms <= timeLeft) return false;
    return this.#isBelowQuickest(timeLeft, time);
  }

  /** Whether this hopeless request is the one to try. */
  takeProbe(): boolean {
    return ++this.#hopeless % PROBE_EVERY === 0;
  }

  /** A request that started with `timeLeft` has succeeded after `ms`. */
  record(ms: number, timeLeft: number, time: number): void {
    const sample = { ms, expiresAt: time + SAMPLE_LIFE_MS };
    if (ms <= timeLeft && this.#isBelowQuickest(timeLeft, time)) this.#surprise = sample;
    if (this.#samples.push(sample) > MAX_SAMPLES) this.#samples.shift();
  }

  #isBelowQuickest(timeLeft: number, time: number): boolean {
    let fresh = 0;
    let quicker = 0;
    for (const { ms, expiresAt } of this.#samples) {
      if (expiresAt <= time) continue;
      fresh++;
      if (ms <= timeLeft && ++quicker >= QUICKEST_SHARE * MAX_SAMPLES) return false;
    }
    return fresh >= MIN_SAMPLES && quicker < QUICKEST_SHARE * fresh;
  }
}

const PATH = /^(?:\w+:\/\/[^/]*)?([^?#]*)/;
/** A number, or a long word with a digit, such as a UUID. */
const ID = /\/(?:\d+|(?=[^/]*\d)[^/]{16,})(?=\/|$)/g;

/** A route is a method and a path, without the segments that look like ids. */
export class Routes {
  readonly #times = new Map<string, RouteTimes>();

  of({ method, url = "" }: RequestHead): RouteTimes {
    const route = `${method} ${PATH.exec(url)![1].slice(0, MAX_ROUTE_LENGTH).replace(ID, "/")}`;
    let times = this.#times.get(route);
    if (times === undefined) {
      // A busy route has its samples again within moments.
      if (this.#times.size >= MAX_ROUTES) this.#times.clear();
      this.#times.set(route, times = new RouteTimes());
    }
    return times;
  }
}
