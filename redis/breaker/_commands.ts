import type { BreakerSettings } from "../../circuit/breaker/options.ts";
import type { Verdict } from "../../circuit/breaker/verdict.ts";
import { ignore } from "../../internal/callback.ts";
import { now } from "../../internal/time/clock.ts";
import { Timer } from "../../internal/time/timer.ts";
import { CIRCUIT } from "./_script.ts";
import { type Arguments, FOREVER, grantIds } from "../connection/_script.ts";
import { MAX_BATCH } from "../_polling_queue.ts";
import type { Connection, Undo } from "../connection/_connection.ts";

/** The time from one opening or closing of the circuit to the next. */
export interface Generation {
  readonly id: number;
  /** How often the circuit has opened in a row; 0 while it is closed. */
  readonly opens: number;
  /** How long the next opening would last, once `openTimeout` has been asked. */
  nextOpenFor?: number;
}

/** The fleet's circuit, as Redis last told of it. */
export interface CircuitView {
  readonly generation: Generation;
  /** When an open circuit becomes half-open. */
  readonly until: number;
  /** When the question was sent. */
  readonly time: number;
}

/** One of the fleet's `halfOpenMax` places. */
export interface ProbeLease {
  readonly id: string;
  readonly generation: Generation;
}

/** A view older than this is not acted on. */
const MAX_AGE = 1_000;
/** A view older than this is refreshed in the background when it is read. */
const REFRESH_AGE = 100;
/** How long successes are gathered while other calls are running. */
const FLUSH_DELAY = 100;

/** This process's view of the shared circuit, and its reports to it. */
export class FleetCircuit {
  view: CircuitView = { generation: { id: 0, opens: 0 }, until: 0, time: -Infinity };
  /** How many openings this process has learnt of. */
  openings = 0;
  readonly #link: Connection;
  readonly #settings: BreakerSettings;
  readonly #onView: () => void;
  readonly #keys: string[];
  readonly #terms: string;
  /** Calls of this generation that Redis has not been told of, as the script's runs. */
  #runs: number[] = [];
  #running = 0;
  #report: Promise<boolean> | undefined;
  #isSyncing = false;
  #timer: Timer | undefined;

  constructor(link: Connection, settings: BreakerSettings, onView: () => void) {
    this.#link = link;
    this.#settings = settings;
    this.#onView = onView;
    this.#keys = ["state", "probes", "failure-times", "failed-calls", "slices", "reports"]
      .map((key) => link.key(`circuit:${key}`));
    this.#terms = JSON.stringify(settings);
  }

  /** The view, if it is recent enough to act on. */
  recentView(): CircuitView | undefined {
    const age = now() - this.view.time;
    if (age >= MAX_AGE) return undefined;
    if (age >= REFRESH_AGE) this.#sync();
    return this.view;
  }

  /** Renews the view in the background, unless it is new. */
  refresh(): void {
    if (now() - this.view.time >= REFRESH_AGE) this.#sync();
  }

  /** Renews the view, and takes up to `count` probes if it is half-open. Nothing in an outage. */
  async admit(count: number): Promise<ProbeLease[] | undefined> {
    const id = this.#link.newId();
    const args = this.#args("admit", undefined, [count], id);
    const most = Math.min(count, this.#settings.halfOpenMax);
    const reply = await this.#ask(args, (late) => this.free(grantIds(id, late?.[3] ?? most)));
    if (reply === undefined) return undefined;
    const [generationId, opens, , granted] = reply;
    const generation = this.#generation(generationId, opens);
    return grantIds(id, granted).map((id) => ({ id, generation }));
  }

  /** Resolves to whether Redis confirmed it. */
  async endProbe({ id, generation }: ProbeLease, verdict: Verdict): Promise<boolean> {
    const args = this.#args("probes", generation, [verdict, id]);
    if (!this.#link.isOut()) return await this.#ask(args) !== undefined;
    this.free([id]);
    return false;
  }

  /** Gives back probes. If this fails, they run out by themselves. */
  free(ids: string[]): void {
    if (ids.length === 0) return;
    const args = this.#args("probes", undefined, ["none", ...ids]);
    this.#link.send(CIRCUIT, this.#keys, args).catch(ignore);
  }

  /** Resolves to whether Redis confirmed it. */
  async force(action: "reset" | "isolate"): Promise<boolean> {
    return await this.#ask(this.#args(action, undefined, [])) !== undefined;
  }

  beginCall(): void {
    this.#running++;
  }

  /** Counts a call that a closed circuit admitted. A failure resolves to whether Redis confirmed it. */
  endCall(generation: Generation, verdict: Verdict): Promise<boolean> | undefined {
    this.#running--;
    if (verdict !== "none" && generation === this.view.generation) {
      const step = verdict === "success" ? 1 : -1;
      const last = this.#runs.length - 1;
      if (this.#runs[last] * step > 0) this.#runs[last] += step;
      else this.#runs.push(step);
      if (verdict === "failure") {
        return this.#report ??= Promise.resolve().then(() => this.#reportFailures());
      }
    }
    this.#planFlush();
    return undefined;
  }

  /** The failures of one turn go together, in order with the successes around them. */
  async #reportFailures(): Promise<boolean> {
    this.#report = undefined;
    const replies = [];
    while (this.#runs.length > 0) replies.push(this.#ask(this.#takeRuns()));
    return !(await Promise.all(replies)).includes(undefined);
  }

  // With no call running there must be no timer, so what is left goes at once.
  #planFlush(): void {
    if (this.#runs.length === 0) return;
    if (this.#running === 0) this.#sync();
    else this.#timer ??= new Timer(FLUSH_DELAY, () => this.#sync());
  }

  /** Sends the successes, or else only asks, with nobody waiting. One of these is out at a time. */
  #sync(): void {
    this.#stopTimer();
    if (this.#isSyncing || this.#report !== undefined || this.#link.isOut()) return;
    this.#isSyncing = true;
    const args = this.#runs.length > 0 ? this.#takeRuns() : this.#args("admit", undefined, [0]);
    const sent = now();
    // An error is left for the next call that needs Redis to find: this one may have raced a shutdown.
    this.#link.send(CIRCUIT, this.#keys, args).then((reply) => this.#see(reply, sent), ignore)
      .then(() => {
        this.#isSyncing = false;
        this.#planFlush();
      });
  }

  #stopTimer(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #takeRuns(): Arguments {
    this.#stopTimer();
    return this.#args("calls", this.view.generation, this.#runs.splice(0, MAX_BATCH));
  }

  /** A report on a generation says how long it would open the circuit for. */
  #args(
    action: string,
    generation: Generation | undefined,
    rest: Arguments,
    id = this.#link.newId(),
  ): Arguments {
    if (generation === undefined) return [action, this.#terms, 0, 0, 0, id, ...rest];
    const openFor = generation.nextOpenFor ??= this.#settings.openFor(generation.opens + 1);
    const probeFor = this.#settings.probeFor(openFor);
    return [action, this.#terms, generation.id, openFor, probeFor, id, ...rest];
  }

  async #ask(args: Arguments, undo?: Undo): Promise<number[] | undefined> {
    const sent = now();
    const reply = await this.#link.ask(CIRCUIT, this.#keys, args, undo);
    if (reply !== undefined) this.#see(reply, sent);
    return reply;
  }

  #see([id, opens, openFor]: number[], sent: number): void {
    if (sent < this.view.time) return;
    const generation = this.#generation(id, opens);
    if (generation !== this.view.generation) {
      if (opens > 0) this.openings++;
      this.#runs = [];
      this.#stopTimer();
    }
    this.view = { generation, until: openFor >= FOREVER ? Infinity : now() + openFor, time: sent };
    this.#onView();
  }

  #generation(id: number, opens: number): Generation {
    const known = this.view.generation;
    return known.id === id && known.opens === opens ? known : { id, opens };
  }
}
