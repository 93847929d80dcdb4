/** A random number from `min` to `max`. */
export function between(min: number, max: number): number {
  return max === Infinity ? max : min + Math.random() * (max - min);
}

/** `ms`, give or take a random `fraction` of it. */
export function jitter(ms: number, fraction: number): number {
  return ms === Infinity ? ms : ms * between(1 - fraction, 1 + fraction);
}
