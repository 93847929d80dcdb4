// Every number that the limiter is tuned by. "Derived" follows from the reason given. "Fitted" was found
// on scenes like those of tests/simulation, and names the one to watch when it is changed. A span is the
// latency times one plus the calls' variance: about how long the calls take that do most of the work.

// The target, as the logarithm of latency over baseline

/** At no excess demand: 1.3 times. Fitted: less leaves a small service idle at "1.2 times capacity". */
export const MIN_TARGET = 0.23;
/** More for each e-fold of demand. Fitted: the worst-off's share in "from ten clients". */
export const TARGET_PER_DEMAND = 0.45;
/** Derived: 3 times. */
export const MAX_TARGET = 1.1;
/** Calls that demand is taken over, and one more for each slot. Fitted: latency with 2 workers. */
export const DEMAND_MEMORY = 20;

// Steering

/** The share of the target below which the limit rises. Fitted: overshoot in "10% are 40 times slower". */
export const INCREASE_BELOW = 0.45;
/** The most slots that a success adds, and the most as a share of the limit. Fitted: 500 workers, and 2. */
export const MAX_STEP = 4;
export const MAX_STEP_SHARE = 1 / 8;
/** A limit this many times the calls in flight, plus slots, is unused. Derived: room for random arrivals. */
export const UNUSED_FACTOR = 1.5;
export const UNUSED_MARGIN = 4;
/** Times the initial limit that it may reach without a baseline. Fitted: "Healthy, with a long tail". */
export const BLIND_FACTOR = 3;
/** Recent latency is over this many calls, and more for their variance. Derived: an error under a fifth. */
export const RECENT_CALLS = 4;
export const RECENT_CALLS_PER_VARIANCE = 14;
/** The limit moves this many times slower than that average. Derived: any faster, and it oscillates. */
export const DAMPING = 2.5;
/** The share of calls that take the last slot when they fill the limit. Fitted: "Healthy, with a long tail". */
export const SATURATED_SHARE = 0.4;
/** Spans for which they then count as filling it. Derived: until those calls have ended. */
export const SATURATED_SPANS = 2;

// What a call counts for

/** Ms that are taken for the latency until a call has succeeded. A guess, for the queue's patience. */
export const FIRST_LATENCY_MS = 1_000;
/** Under this share of the mean, a call is a quick answer. Fitted: "60% end in 1 ms", and "10% are 40 times slower". */
export const QUICK_SHARE = 1 / 8;
/** Under this share of the latency, it raises the limit less. Fitted: "60% are ten times faster". */
export const SHORT_SHARE = 0.8;
/** Latencies that a success counts as at most. Derived: one among the usual memory at most doubles it. */
export const OUTLIER_LATENCIES = 30;
/** The same for a timeout. Fitted: "3% hang". */
export const TIMEOUT_LATENCIES = 2;
/** Calls that the mean and the usual latency are taken over. Derived: 20 slow ones at a tenth; an error of a fifth. */
export const MEAN_MEMORY = 200;
export const USUAL_MEMORY = 30;

// Windows and the baseline

/** The fewest calls in a window, and more for their variance. Fitted: 2 workers, and "from ten clients". */
export const WINDOW_CALLS = 4;
export const WINDOW_CALLS_PER_VARIANCE = 5;
/** Calls, for their variance, with which it takes the fewer of these latencies. Derived: an error of a tenth. */
export const PRECISE_CALLS_PER_VARIANCE = 100;
export const MIN_WINDOW_LATENCIES = 0.5;
export const MAX_WINDOW_LATENCIES = 2;
/** The share of its slot time that may still be running when it is read. Fitted: "exponential call times". */
export const UNFINISHED_SHARE = 0.15;
/** Latencies that an uneven call is taken to have left. Fitted: "10% are 40 times slower". */
export const RESIDUAL = 0.5;
/** Spans that a running call counts as at most, and that a window waits. Fitted: "3% hang". */
export const RUNNING_SPANS = 2.5;
export const WINDOW_PATIENCE = 10;
/** Standard errors, plus excess, by which a window differs. Derived: one in 20 by chance; a tenth is no matter. */
export const MARGIN_SIGMAS = 2;
export const TOLERANCE = 0.1;
/** Latencies from the start in which a baseline of quick answers is dropped. Fitted: "Healthy, and 60% end in 1 ms". */
export const EARLY_LATENCIES = 4;
/** Probes that the baseline remembers. Fitted: "Healthy, with a long tail". */
export const BASELINE_MEMORY = 2;

// Probes

/** Spans between regular probes, or up to twice that. A step takes one of them. Derived: 1 or 2% of goodput. */
export const PROBE_EVERY = 36;
/** The share of that time after which one is too late. Derived: the others' steps are over. */
export const PROBE_LATE_SHARE = 1 / 8;
/** Excess over the target, plus standard errors, that starts one. Fitted: "Capacity falls to a fifth". */
export const PROBE_TRIGGER = 0.4;
export const TRIGGER_SIGMAS = 2.5;
export const FIRST_SIGMAS = 1.5;
/** A cut aims at this share of the capacity, and leaves between these shares. Fitted: "gets 3 times faster". */
export const PROBE_DEPTH = 0.76;
export const DEEPEST_CUT = 0.43;
export const LEAST_CUT = 0.7;
/** The share of the last step's latency above which it hasn't fallen. Fitted: "90% end in 1 ms". */
export const FLAT_ABOVE = 0.85;
/** Times a step's limit while its last calls end. Fitted: "10% are 40 times slower"; more fails "calls slow each other down". */
export const PROBE_RELIEF = 2;
/** How far latency falls with a cut, in logarithms, if a queue is left, and if there was one. Derived: near 1; over 0. */
export const FULL_FALL = 0.7;
export const FULL_SIGMAS = 1;
export const SOME_FALL = 0.4;

// The ceiling

/** A row of failures that chance gives less often than this lowers it. Fitted: "a third get a 503". */
export const UNLIKELY = 0.002;
/** Calls that the chance, and the usual concurrency, are taken over. Derived: an error under a tenth. */
export const CHANCE_MEMORY = 30;
/** The chance until that many have begun. Derived: one instance of three. */
export const FIRST_CHANCE = 0.3;
/** Derived: a row of 13 always counts. */
export const MAX_CHANCE = 0.6;
/** Timeouts in a row that leave it this many slots. Derived: the preset's breaker opens at ten. */
export const EARLY_TIMEOUTS = 12;
export const EARLY_TIMEOUTS_FLOOR = 5;
/** Slots that a success adds to it. Derived: about 4 calls in 100 are refused in looking for room. */
export const CEILING_CREEP = 0.02;
/** Successes, and two for each slot, after which each adds a slot. Fitted: "the excess gets a 429". */
export const CEILING_PATIENCE = 30;
/** It is dropped at this many times the limit. Derived: past any limit that is in use. */
export const CEILING_CLEAR = 4;

// The queue

/** Latencies that a burst may wait. Fitted: "Healthy, then 20 times the load". */
export const BURST_LATENCIES = 20;
/** It waits longer by the calls' variance, up to this, as a probe takes. Fitted: "Healthy, with a long tail". */
export const BURST_MAX_VARIANCE = 2;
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
