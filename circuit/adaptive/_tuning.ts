// Every number that the limiter is tuned by. "Derived" follows from the reason given; "fitted" was
// found on the scenes of tests/simulation, of which the one named suffers first without it.

// The queue

/** Latencies that a burst may wait. Fitted: "Healthy, then 20 times the load". */
export const BURST_LATENCIES = 20;
/** Ms that it may wait in any case. Derived: longer than a pause of the process. */
export const BURST_MS = 250;
/** Times as long again that it may wait as it drains. Fitted: a burst of 50 times the limit. */
export const DRAINING_BONUS = 4;
/** Latencies over which waiters must have come to be more than a burst. Fitted: latency at "Twice capacity". */
export const BACKLOG_LATENCIES = 0.4;
/** How fast patience falls with the share that is shed. Derived: by all of it at a fifth. */
export const IMPATIENCE = 16;
/** Waiters that the share is taken over, and more for each slot. Fitted: "1.2 times capacity". */
export const SHED_MEMORY = 40;
export const SHED_MEMORY_PER_SLOT = 4;
/** Latencies of waiting under overload, plus turns of a slot. Fitted: a call is ready for each, also with 2 workers. */
export const OVERLOAD_LATENCIES = 0.5;
export const OVERLOAD_TURNS = 6;
/** The same for a run with a rank, so that chance doesn't decide instead. Fitted: a fleet's four calls at once. */
export const RANKED_LATENCIES = 4;
/** The share shed below which high priority is served in order. Fitted: "a fifth with high priority". */
export const HIGH_IN_ORDER_BELOW = 0.1;

// A server's default policy

/** A call is a straggler after this many typical latencies and ms. Derived: past any queue that the limit allows. */
export const STRAGGLER_LATENCIES = 10;
export const STRAGGLER_MS = 1_000;
/** Answers that the typical latency is taken over. Derived: one long poll among them hardly moves it. */
export const STRAGGLER_MEMORY = 20;

// The cost of a call

/** Ms below which timing a call would double its cost. Derived from the cost of reading the clock. */
export const UNTIMED_BELOW_MS = 0.1;
/** Such calls that go untimed after each that is timed. Derived: timing then adds under 5%. */
export const UNTIMED_CALLS = 63;
