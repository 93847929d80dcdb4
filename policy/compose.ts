import { chain } from "../internal/engine/chain.ts";
import * as is from "../internal/check.ts";
import { around, Layer, parts } from "../internal/engine/layer.ts";
import { type Overrides, takenBy, takes } from "../internal/engine/overrides.ts";
import type { Step } from "../internal/engine/scope.ts";
import type { fallbackType, Policy } from "../internal/types.ts";

/**
 * What a policy may return in place of its task's value. It can't be read off a generic `run`, so
 * it is `unknown` for a policy that has such a value and isn't typed as `Policy<F>`.
 * @internal
 */
export type FallbackOf<P> = P extends unknown
  ? typeof fallbackType extends keyof P
    ? P extends { readonly [fallbackType]?: readonly [infer F] } ? F : never
  : P extends Policy ? never
  : unknown
  : never;

class Composition<F> extends Layer<F> {
  readonly [takes]: Overrides;
  readonly [parts]: readonly Policy<unknown>[];

  constructor(policies: readonly Policy<unknown>[]) {
    super();
    this[parts] = policies;
    this[takes] = policies.flatMap(takenBy);
  }

  override [around](next: Step, inner?: Overrides): Step {
    return chain(this[parts], next, inner);
  }
}

/**
 * Nests policies, outermost first. Any object with a `run` method will do.
 *
 * ```ts
 * import { compose, Fallback, retry, Timeout } from "@sentinel-ts/sentinel";
 *
 * const policy = compose(new Fallback(() => null), new retry.Retry(), new Timeout(1_000));
 * const price: number | null = await policy.run(() => 42);
 * ```
 */
export function compose<Policies extends readonly Policy<unknown>[]>(
  ...policies: Policies
): Policy<FallbackOf<Policies[number]>> {
  policies.forEach((policy, i) => is.check("compose", `policies[${i}]`, policy, is.policy));
  return new Composition(policies);
}
