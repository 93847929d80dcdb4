// One run of a Hedge: its attempts, of which the first to succeed or commit wins.

import { RejectedError, RetryError } from "../../internal/errors/classes.ts";
import {
  type Caller,
  type Exit,
  type Notice,
  type Scope,
  type Step,
  timedBy,
} from "../../internal/engine/scope.ts";
import { Stopwatch } from "../../internal/call/stopwatch.ts";
import { isFatal, retryAfter, retryAfterOf } from "../../internal/errors/tags.ts";
import { Timer } from "../../internal/time/timer.ts";
import { AbortToken, follow } from "../../internal/abort.ts";
import type { HedgeDelay } from "./_delay.ts";
import { FailureLog } from "../failure_log.ts";
import { BUDGET } from "../retry_options.ts";
import { repeatsAttempts } from "../retry_loop.ts";

/** One attempt of a race. As a stopwatch it hears when its task is called, and when that delivers. */
class Runner extends Stopwatch implements Exit {
  readonly token = new AbortToken();
  /** Losers are abandoned even in a cooperative run: nobody waits for them. */
  readonly abandonOn = new AbortToken();
  readonly #race: Race;
  /** Starts the delay before the next hedge, if one may follow this attempt. */
  readonly #startDelay: (() => void) | undefined;
  #attempt: Caller | undefined;

  constructor(race: Race, startDelay: (() => void) | undefined) {
    super();
    this.#race = race;
    this.#startDelay = startDelay;
  }

  override start(attempt?: Caller): void {
    if (!this.isStarted) this.#startDelay?.();
    super.start(attempt);
    this.#attempt = attempt;
    // A fatal error decides the race as a success does, and must be heard as early.
    attempt?.scope.defer({
      failed: ({ aborted }, error) => {
        if (!aborted && isFatal(error)) this.#race.decided(this, false);
      },
    });
  }

  // Its success has yet to pass the policies on the way, which may hand their permit to a hedge.
  override stop(): void {
    super.stop();
    this.#race.decided(this, true);
  }

  notify(notice: Notice): void {
    repeatsAttempts(notice);
    if (notice.type === "backoff") this.#attempt = undefined;
    if (notice.type === "pause") this.#race.stopDelay(this);
    if (notice.type === "resume") this.#startDelay?.();
    if (notice.type === "fallback") this.#race.decided(this, false);
    if (notice.type === "commit") this.#race.dismiss((other) => other !== this);
  }

  unlink(): void {
    this.token.unlink();
    this.abandonOn.unlink();
  }

  lose(reason: unknown): void {
    this.unlink();
    // The attempt too, since one that has just ended no longer follows the token.
    for (const token of [this.token, this.abandonOn, this.#attempt]) token?.abort(reason);
  }
}

/** What the races of one Hedge share. */
export interface Hedging {
  readonly delay: HedgeDelay;
  readonly maxHedges: number;
  /** How many hedges they have started. */
  hedges: number;
}

export class Race {
  readonly outcome: Promise<unknown>;
  readonly #scope: Scope;
  readonly #next: Step;
  readonly #hedging: Hedging;
  readonly #running = new Set<Runner>();
  readonly #log = new FailureLog();
  #resolve!: (value: unknown) => void;
  #reject!: (error: unknown) => void;
  #maxHedges: number;
  #hedges = 0;
  #longestAsked = 0;
  #timer: Timer | undefined;
  /** The attempt that began last, from whose call the delay counts. */
  #latest: Runner | undefined;
  /** The first attempt, until the delay has learnt from it. */
  #sample: Runner | undefined;

  constructor(scope: Scope, next: Step, hedging: Hedging) {
    this.#scope = scope;
    this.#next = next;
    this.#hedging = hedging;
    this.#maxHedges = hedging.maxHedges;
    this.outcome = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    this.#start();
  }

  /** `runner` will settle the run. `isAnswer` if its task has succeeded or committed. */
  decided(runner: Runner, isAnswer: boolean): void {
    // A user's policy may have failed it and left its task running.
    if (!this.#running.has(runner)) return;
    if (isAnswer && runner === this.#sample) this.#hedging.delay.answered(runner.elapsed);
    this.#sample = undefined;
    this.dismiss((other) => other !== runner && !other.isStarted);
  }

  /** A hedge would only wait for the same thing as `runner`. */
  stopDelay(runner: Runner): void {
    if (runner === this.#latest) this.#timer?.cancel();
  }

  /** Starts no more hedges, and aborts the attempts that have lost. */
  dismiss(hasLost: (runner: Runner) => boolean): void {
    this.#maxHedges = 0;
    this.#timer?.cancel();
    for (const loser of [...this.#running].filter(hasLost)) {
      this.#running.delete(loser);
      loser.lose(new DOMException("Another attempt settled the run", "AbortError"));
    }
  }

  #start(): void {
    const scope = this.#scope;
    const hedge = this.#hedges;
    const runner = new Runner(this, hedge < this.#maxHedges ? this.#untilHedge() : undefined);
    this.#running.add(this.#latest = runner);
    if (hedge === 0) this.#sample = runner;
    follow(scope.source, runner.token);
    follow(scope.abandonOn, runner.abandonOn);
    let branch = timedBy(scope.branch(runner.token).defer(runner), runner);
    if (hedge > 0) branch = branch.with({ hedge: runner.token });
    branch.abandonOn = runner.abandonOn;
    if (hedge > 0) branch.report({ type: "hedge" });
    branch.proceed(this.#next).then((value) => {
      runner.unlink();
      if (!this.#running.delete(runner)) return;
      this.dismiss(() => true);
      this.#resolve(value);
    }, (error) => {
      runner.unlink();
      // A hedge that was refused is no attempt, and says nothing about the task.
      if (this.#running.delete(runner)) {
        this.#fail(error, hedge > 0 && error instanceof RejectedError);
      }
    });
  }

  #fail(error: unknown, isRefusal: boolean): void {
    const scope = this.#scope;
    if (scope.run.committed) return this.#reject(scope.aborted ? scope.reason : error);
    if (!isRefusal) {
      this.#log.add(error);
      this.#longestAsked = Math.max(this.#longestAsked, retryAfterOf(error) ?? 0);
      scope.deadline?.note(scope.run, error);
    }
    const fatal = !isRefusal && !scope.aborted && isFatal(error);
    if (this.#running.size > 0 && !fatal) return;
    this.dismiss(() => true);
    if (scope.aborted) return this.#reject(scope.reason);
    const all = this.#log.toError(fatal ? "fatal" : "maxRetries");
    // A wait that any of them asked for still holds, whichever failed last.
    const asked = this.#longestAsked;
    this.#reject(asked > 0 && all instanceof RetryError ? retryAfter(all, asked) : all);
  }

  // The delay counts from the call of the task: a hedge would only lengthen a queue before it.
  // It ends through a promise made here, so that the hedge starts in its caller's async context.
  #untilHedge(): () => void {
    const hedges = this.#hedges;
    let due: () => void;
    new Promise<void>((resolve) => due = resolve).then(() => this.#hedge());
    return () => {
      if (this.#hedges === hedges && hedges < this.#maxHedges) this.#wait(0, due);
    };
  }

  // A learnt delay may grow meanwhile. When a service slows down, that spares most of the calls
  // under way a hedge.
  #wait(waited: number, due: () => void): void {
    const { delay } = this.#hedging;
    const ms = Math.ceil(delay.ms);
    if (ms === Infinity) return;
    this.#timer = new Timer(ms - waited, () => {
      if (delay.ms > ms) return this.#wait(ms, due);
      if (this.#sample !== undefined) delay.outlasted();
      this.#sample = undefined;
      due();
    });
  }

  #hedge(): void {
    if (this.#hedges >= this.#maxHedges || this.#scope.expireLateDeadlines().aborted) return;
    if (this.#scope.find(BUDGET)?.trySpend() === false) return;
    this.#hedges++;
    this.#hedging.hedges++;
    this.#start();
  }
}
