// A process may load Sentinel twice: two versions, or the ES modules and the CommonJS build. What
// the copies must agree on is found through the global symbol registry. A change in the shape of
// such a thing needs a new name for it.

import { isObject } from "../check.ts";

/** The same symbol in every copy of the package. */
export function sharedSymbol(name: string): symbol {
  return Symbol.for(`sentinel.${name}`);
}

/** The same value in every copy of the package, unless the global object is frozen. */
export function shared<T>(name: string, value: T): T {
  const key = sharedSymbol(name);
  // It does nothing if another copy was first.
  Reflect.defineProperty(globalThis, key, { value });
  return Reflect.get(globalThis, key) ?? value;
}

/**
 * Names an error class, and makes `instanceof` hold for the errors of other copies too. Called for a
 * static field and marked pure, it lets a bundler drop a class that isn't used. The compiler keeps
 * that mark only within parentheses.
 */
export function nameError(
  type: { readonly prototype: Error },
  name: string,
): symbol {
  const brand = sharedSymbol(name);
  type.prototype.name = name;
  Object.defineProperty(type.prototype, brand, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: object, value: unknown): boolean {
      // A user's subclass inherits this method, and must not claim all errors of its base.
      if (this !== type) return Function[Symbol.hasInstance].call(this, value);
      return isObject(value) && brand in value;
    },
  });
  return brand;
}
