/** Makes an error without a stack trace, which is most of an error's cost. */
export function withoutStack<E extends Error>(make: () => E): E {
  const frames = Reflect.get(Error, "stackTraceLimit");
  Reflect.set(Error, "stackTraceLimit", 0);
  const error = make();
  Reflect.set(Error, "stackTraceLimit", frames);
  return error;
}
