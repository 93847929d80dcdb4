// The balancer's numbers. All are fitted on the scenes of tests/circuit/balancer, and each names the
// one that suffers without it.

/** Failures in a row that eject an endpoint. With fewer, "busy" ejects sound ones. */
export const EJECT_AFTER = 5;
/** The weight of a call in an endpoint's averages. More, and "healthy" is shared unevenly. */
export const SMOOTHING = 0.1;
/** That of a trial call, which stands for all the time since the last. Recovery needs it. */
export const TRIAL_SMOOTHING = 0.5;
/** The quantile of the endpoints that each is compared with. The median would miss "most slow". */
export const REFERENCE_QUANTILE = 0.25;

/** Added to latencies before they are compared, in ms: on a LAN, twice as slow is noise. */
export const LATENCY_FLOOR = 2;
/** Added to failure rates before they are compared, so that a stray failure doesn't count. */
export const FAILURE_RATE_FLOOR = 0.3;
/** The calls in flight that a failure counts for until the next success. "busy" needs it small. */
export const FAILURE_COST = 1.25;
/** Up to this many times the reference, an endpoint is as good as any. "healthy" needs it. */
export const TOLERANCE = 1.5;
/** A call this many deviations slower still is in the tail, which "one slow" must keep under 1%. */
export const TAIL_DEVIATIONS = 3;
/** The weight of a call in the deviation, which all endpoints share. */
export const DEVIATION_SMOOTHING = 0.02;
/** The most that one call adds to it, in means, so that an endpoint that turns slow doesn't widen it. */
export const MAX_DEVIATION = 2;
/** A call that outlasts both, in tails and in ms, has failed even if the deadline was its caller's. */
export const OVERDUE_TAILS = 2;
export const MIN_OVERDUE = 250;

/** The time between trials of an endpoint that always fails, in ms. It bounds the time to recover. */
export const MAX_REST = 6_000;
/** The longest that an endpoint is left alone at its own word, in ms. Then it is asked again. */
export const MAX_HOLD = 60_000;
/** Calls between trials that end in the tail: half of what p99 allows, for "ten calls a second". */
export const CALLS_PER_SLOW_TRIAL = 200;
/** The longest that those calls hold up the next one, in ms, where calls are few. */
export const MAX_SLOW_TRIAL_WAIT = 20_000;
