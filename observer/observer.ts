import { callTask } from "../internal/engine/attempt.ts";
import * as is from "../internal/check.ts";
import { FAIL_WHEN, judged, valueOrThrow } from "../internal/errors/failed_value.ts";
import type { AbortSource } from "../internal/abort.ts";
import { around, counting, Layer, runsSteps, shuttingDown } from "../internal/engine/layer.ts";
import { type Overrides, takes } from "../internal/engine/overrides.ts";
import { rejected } from "../internal/platform/rejected.ts";
import { openScope, RUN_RULES } from "../internal/engine/open_run.ts";
import type { Step } from "../internal/engine/scope.ts";
import type { Context, RunOptions, Task } from "../internal/types.ts";
import { ActiveRuns } from "./run/_active_runs.ts";
import { Counters } from "./metrics/_counters.ts";
import { gaugesOf } from "./config/_gauges.ts";
import { METRICS_RULES, type Naming, naming } from "./metrics/_naming.ts";
import { ObserverExporter } from "./export/_observer_exporter.ts";
import { countingRefusal } from "./run/_entrance.ts";
import { pipeline } from "./run/_pipeline.ts";
import { ResolvedConfig } from "./config/_resolved.ts";
import { CONFIG_RULES, type ConfigChanges, type ObserverConfig } from "./config/options.ts";
import { inspect, type Inspection } from "./inspection.ts";
import type { Meter } from "./otel/meter.ts";
import type {
  MetricsOptions,
  MetricsRegistry,
  RegisterOptions,
  Snapshot,
} from "./metrics/options.ts";

/** Options for {@linkcode Observer}: its metrics, fixed for life, and its first config. */
export interface ObserverOptions extends MetricsOptions, ObserverConfig {}

/** Options for one run of an observer. */
export interface ObserverRunOptions<T> extends RunOptions {
  /** Treats a value as a failed attempt. When the retries run out, that value is returned. */
  readonly failWhen?: ((value: T) => boolean) | undefined;
}

/** How a run ended, from {@linkcode Observer.tryRun}. */
export type Result<T> =
  | { readonly ok: true; readonly value: T }
  | { readonly ok: false; readonly error: unknown };

/** Options for {@linkcode Observer.shutdown}. */
export interface ShutdownOptions {
  /**
   * How long attempts may go on, in ms, before they are aborted.
   * @default {until they end}
   */
  readonly timeout?: number | undefined;
}

export const OBSERVER_RULES: is.Rules<ObserverOptions> = { ...METRICS_RULES, ...CONFIG_RULES };
export const SHUTDOWN_RULES: is.Rules<ShutdownOptions> = { timeout: is.duration };
const OBSERVER_RUN_RULES = { ...RUN_RULES, failWhen: is.func };

/**
 * Keys the method by which an observer becomes a vector's child, and gives it its counters.
 * @internal
 */
export const joinVector: unique symbol = Symbol("joinVector");

/**
 * Keys the method that checks changes to the config, and returns the function that makes them.
 * @internal
 */
export const prepareUpdate: unique symbol = Symbol("prepareUpdate");

/**
 * Runs tasks under the policies of its config, and counts what happens for Prometheus.
 *
 * ```ts
 * import { Observer } from "@sentinel-ts/sentinel";
 *
 * const observer = new Observer({ preset: "standard", namespace: "shop", timeout: 2_000 });
 * observer.register();
 *
 * await observer.run(({ retryCount }) => {
 *   if (retryCount === 0) throw new Error("flaky");
 * });
 * console.log(observer.snapshot().retries); // 1
 * ```
 */
export class Observer extends Layer {
  /** @internal */
  readonly [takes]: Overrides = ["timeout", "maxRetries"];
  /** The config as it was given and since changed, without the options of the metrics. It is frozen. */
  declare readonly config: ObserverConfig;
  readonly #counters: Counters;
  readonly #runs: ActiveRuns;
  readonly #exporter: ObserverExporter;
  readonly #naming: Naming;
  #parent: ObserverExporter | undefined;
  /**
   * A field, since a copy of version 0.1 would give its own scopes to a method beside `run`.
   * @internal
   */
  override readonly [around]: (next: Step, inner?: Overrides) => Step = (next, inner = []) => {
    let resolved: ResolvedConfig | undefined;
    let step: Step;
    return (scope, time) => {
      if (resolved !== this.#resolved) {
        step = pipeline(resolved = this.#resolved, this.#runs, next, inner);
      }
      return step(scope, time);
    };
  };
  /** Taken even by a run that is aborted already, which counts as a cancellation. */
  readonly #step: Step = this[around](callTask);
  #resolved!: ResolvedConfig;

  /**
   * With no options it only counts. Nothing is exported until {@linkcode Observer.register}.
   *
   * @throws {TypeError | RangeError} For an option that is unknown or invalid, or that with a preset
   * contradicts another or can't have an effect.
   */
  constructor(options: ObserverOptions = {}) {
    super();
    is.checkOptions("create Observer", options, OBSERVER_RULES);
    const names = this.#naming = naming("create Observer", options);
    const counters = this.#counters = new Counters(names);
    this.#runs = new ActiveRuns(counters, names.name);
    this.#exporter = new ObserverExporter(names, [], () => [counters]);
    this.#use(new ResolvedConfig("create Observer", options));
  }

  /** Runs the task, and counts the run. It never throws synchronously. */
  override run<T>(task: Task<T>, options?: ObserverRunOptions<T>): Promise<T> {
    try {
      const scope = openScope(task, options, OBSERVER_RUN_RULES);
      const failWhen = options?.failWhen;
      if (failWhen === undefined) return this.#step(scope, scope.openedAt) as Promise<T>;
      scope.task = async (context) => await judged(task(context), failWhen);
      return this.#step(scope.provide(FAIL_WHEN, failWhen)).catch(valueOrThrow) as Promise<T>;
    } catch (error) {
      return rejected(error);
    }
  }

  /** As {@linkcode Observer.run}, but it never rejects. */
  tryRun<T>(task: Task<T>, options?: ObserverRunOptions<T>): Promise<Result<T>> {
    return this.run(task, options).then(
      (value) => ({ ok: true, value }),
      (error) => ({ ok: false, error }),
    );
  }

  /** Turns `fn(context, ...args)` into a function of `...args` whose every call is a run. */
  wrap<Args extends unknown[], T>(
    fn: (context: Context, ...args: Args) => T | PromiseLike<T>,
  ): (...args: Args) => Promise<T> {
    is.check("wrap function", "fn", fn, is.func);
    const run = (task: Task<T>) => this.run(task);
    return function (this: unknown, ...args) {
      return run((context) => fn.call(this, context, ...args));
    };
  }

  /**
   * Replaces the whole config. Runs under way keep theirs. A breaker or rate limiter whose options
   * haven't changed keeps its state.
   *
   * @throws {TypeError | RangeError} As the constructor does, and then nothing has changed.
   */
  useConfig(config: ObserverConfig): void {
    is.checkOptions("configure Observer", config, CONFIG_RULES);
    this.#use(new ResolvedConfig("configure Observer", config, this.#resolved));
  }

  /**
   * Merges changes into the config, at every depth; `undefined` takes an option out. An open circuit
   * stays open, what was spent stays spent, and a learnt limit stays.
   *
   * @throws {TypeError | RangeError} As the constructor does, and then nothing has changed.
   */
  updateConfig(changes: ConfigChanges): void {
    this[prepareUpdate]("configure Observer", changes)();
  }

  /** The config in effect, the state of each part, and warnings, as plain JSON for a debug page. */
  inspect(): Inspection {
    return inspect(this.#resolved, this.#naming, this.snapshot());
  }

  /** Exports the metrics, by default in prom-client's own registry. A clash throws and adds nothing. */
  register(registry?: MetricsRegistry, options?: RegisterOptions): void {
    this.#exporter.register(registry, options);
  }

  /** Stops exporting the metrics there. The counting goes on. */
  unregister(registry?: MetricsRegistry): void {
    this.#exporter.unregister(registry);
  }

  /** Sends the metrics to an OpenTelemetry Meter, until the function that it returns is called. */
  exportTo(meter: Meter): () => void {
    return this.#exporter.exportTo(meter);
  }

  /** The counters and gauges now, exported or not. */
  snapshot(): Snapshot {
    return this.#counters.snapshot();
  }

  /** Resolves when no run is in flight or pending. It doesn't wait for abandoned attempts. */
  idle(): Promise<void> {
    return this.#runs.idle();
  }

  /**
   * Refuses new runs, queued runs and retries with a `ControlBreakerError`, lets attempts finish,
   * and after `timeout` aborts them with a `TimeoutError`. Resolves to whether none had to be. Runs
   * nested in the unfinished ones of another observer that is shutting down are still let in.
   */
  async shutdown(options: ShutdownOptions = {}): Promise<boolean> {
    is.checkOptions("shut down Observer", options, SHUTDOWN_RULES);
    return await this.#runs.shutdown(options.timeout);
  }

  /** Shuts down, with no timeout. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.shutdown();
  }

  /** @internal */
  override get [runsSteps](): true {
    return true;
  }

  /** @internal */
  get [shuttingDown](): AbortSource {
    return this.#runs.shuttingDown;
  }

  /** @internal */
  [counting](next: Step): Step {
    return (scope) => countingRefusal(this.#resolved, this.#runs, next)(scope);
  }

  /** @internal */
  [prepareUpdate](action: string, changes: ConfigChanges): () => void {
    const resolved = this.#resolved.updated(action, changes);
    return () => this.#use(resolved);
  }

  /** @internal */
  [joinVector](parent: ObserverExporter): Counters {
    this.#parent = parent;
    return this.#counters;
  }

  #use(resolved: ResolvedConfig): void {
    const gauges = gaugesOf(resolved);
    this.#parent?.enable(resolved, gauges);
    this.#exporter.enable(resolved, gauges);
    // A subclass may have a `config` of its own.
    if (this.config === this.#resolved?.given) Reflect.set(this, "config", resolved.given);
    this.#resolved = resolved;
    resolved.apply();
    this.#counters.gauges = gauges;
    if (resolved.hedge !== undefined) this.#counters.hedges ??= 0;
    this.#runs.limit(resolved.maxConcurrency);
  }
}
