import { callTask } from "../internal/engine/attempt.ts";
import { chain } from "../internal/engine/chain.ts";
import * as is from "../internal/check.ts";
import { around, Layer } from "../internal/engine/layer.ts";
import { type Overrides, takenBy, takes } from "../internal/engine/overrides.ts";
import { openScope } from "../internal/engine/open_run.ts";
import type { Exit, Step } from "../internal/engine/scope.ts";
import { Slots } from "../internal/queue/slots.ts";
import type { Context, Policy, RunOptions } from "../internal/types.ts";

/** Where a {@linkcode StateMachine} stands. */
export interface MachineState<State, Data> {
  /** The state's name. */
  readonly state: State;
  /** What the machine knows besides. */
  readonly data: Data;
}

/** Options for {@linkcode StateMachine}. `state` and `data` are where it starts. */
export interface StateMachineOptions<State, Data, Event> extends MachineState<State, Data> {
  /** Works out where an event leads. It may run more than once, so it must not change `data`. */
  readonly transition: (
    current: MachineState<State, Data> & { readonly event: Event },
    context: Context,
  ) => MachineState<State, Data> | PromiseLike<MachineState<State, Data>>;
  /**
   * What each transition runs under.
   * @default {nothing}
   */
  readonly policy?: Policy<MachineState<State, Data>> | undefined;
}

const RULES: is.Rules<StateMachineOptions<unknown, unknown, unknown>> = {
  state: is.required({ must: "given", isKind: (value) => value !== undefined }),
  data: is.anything,
  transition: is.required(is.func),
  policy: is.policy,
};

const RESULT: is.Rule = {
  must: "an object with the next state and data",
  isKind: (value) => is.isObject(value) && value.state !== undefined,
};

/**
 * Handles events one at a time, in order, and moves on only when a transition succeeds. As a
 * Policy it runs a task in its turn between events, under the machine's policy.
 *
 * ```ts
 * import { retry, StateMachine } from "@sentinel-ts/sentinel";
 *
 * const order = new StateMachine<"new" | "paid", { total: number }, { amount: number }>({
 *   state: "new",
 *   data: { total: 0 },
 *   transition: ({ data, event }) => ({ state: "paid", data: { total: data.total + event.amount } }),
 *   policy: new retry.Retry(),
 * });
 * await order.handle({ amount: 25 });
 * console.log(order.state, order.data); // paid { total: 25 }
 * ```
 */
export class StateMachine<State, Data, Event = unknown> extends Layer {
  /** @internal */
  readonly [takes]: Overrides;
  #current: MachineState<State, Data>;
  readonly #transition: StateMachineOptions<State, Data, Event>["transition"];
  readonly #policies: readonly Policy<unknown>[];
  readonly #turn = new Slots(1);
  readonly #handle: Step;

  /**
   * Makes a machine in its first state.
   * @throws {TypeError | RangeError} For an unknown or invalid option.
   */
  constructor(options: StateMachineOptions<State, Data, Event>) {
    super();
    is.checkOptions("create StateMachine", options, RULES);
    this.#current = { state: options.state, data: options.data };
    this.#transition = options.transition;
    this.#policies = options.policy === undefined ? [] : [options.policy];
    this[takes] = this.#policies.flatMap(takenBy);
    const transition = chain(this.#policies, callTask);
    const exit: Exit = { succeeded: (_scope, to) => Promise.resolve(this.#commit(to)) };
    this.#handle = this.#turn.around((scope) => transition(scope.defer(exit)));
  }

  /** The state after the last transition that succeeded. */
  get state(): State {
    return this.#current.state;
  }

  /** The data after the last transition that succeeded. */
  get data(): Data {
    return this.#current.data;
  }

  /** Handles an event after those before it, and resolves with where it led. */
  async handle(event: Event, options?: RunOptions): Promise<MachineState<State, Data>> {
    const task = (context: Context) => this.#transition({ ...this.#current, event }, context);
    return await openScope(task, options).proceed(this.#handle) as MachineState<State, Data>;
  }

  /** How many events and tasks are waiting their turn. */
  snapshot(): { pending: number } {
    return { pending: this.#turn.queue.size };
  }

  /** @internal */
  override [around](next: Step, within?: Overrides): Step {
    return this.#turn.around(chain(this.#policies, next, within));
  }

  #commit(result: unknown): MachineState<State, Data> {
    is.check("handle event", "transition's result", result, RESULT);
    const { state, data } = result as MachineState<State, Data>;
    this.#current = { state, data };
    return { state, data };
  }
}
