// Every number that the shedder is tuned by. Times are in multiples of `maxLag` unless they say ms.
// "Derived" follows from the reason given. "Fitted" was found on the scenes of tests/server/shedding
// and bench/server, of which the one named suffers first without it.

import type { Priority } from "../../internal/types.ts";

/** Between samples of the loop. Derived: it tells a stall to within a tenth; a timer's range. */
export const SAMPLE_EVERY = 0.1;
export const MAX_SAMPLE_MS = 1_000;
/** The same under admission control, as work between samples goes unseen. Fitted: a long await on Deno. */
export const SAMPLE_CLOSELY_EVERY = 0.03;
/** Turns without a request, to have caught up. Derived: Node reads a connection a turn after it accepts it. */
export const QUIET_TURNS = 2;
/** Of work without catching up, before the backlog is drained. Fitted: a burst that fits is served whole. */
export const DRAIN_AFTER = 0.5;
/** The longest drain, and that of a trickle. Fitted: twice the capacity on kept and on new connections. */
export const DRAIN_FOR = 0.5;
export const DRAIN_FOR_TRICKLE = 2;
/** Requests a turn below which they trickle in. Derived: Node accepts one connection a turn. */
export const TRICKLE_PER_TURN = 2;
/** For how long a batch starts handlers. Derived: `maxLag` is that wait. Fitted for high: priorities. */
export const SERVE_FOR: Record<Priority, number> = { high: 2, normal: 1, low: 1 };

/** Of work ahead, up to which a request is let in. Derived as above. Fitted for the others: priorities. */
export const MAX_WORK_AHEAD: Record<Priority, number> = { high: 4, normal: 1, low: 0.5 };
/** Requests ahead, past which a newcomer only takes a place in line. Fitted: a long await on Deno. */
export const IN_LINE_AFTER = 2;
/** Of work ahead, past which a busy loop is full. Fitted: a handler that awaits 100 to 200 ms. */
export const MAX_BACKLOG = 2;
/** The share of time busy, past which the policy's queue is the loop's. Fitted: the same, by the default policy. */
export const FULL_SHARE = 0.6;
/** The share of the loop that is given out, so that it catches up. Fitted: a handler that awaits. */
export const LOOP_SHARE = 0.95;
/** Over which a request's cost is averaged. Fitted: handlers whose cost changes. */
export const COST_MEMORY = 5;
/** Without a stall, until the rate has doubled, and until it is lifted. Fitted: the end of an overload. */
export const DOUBLE_AFTER = 30;
export const LIFT_AFTER = 60;
/** After a stall, in which a turn of `SHORT_STALL` renews the rate. Fitted: a long overload. */
export const STALL_MEMORY = 100;
export const SHORT_STALL = 0.25;
/** Refusals in a row. Derived: a tenth go on showing what a request costs. */
export const MAX_REFUSALS_IN_A_ROW = 9;

/** Without overload, for a silence to be a pause. Fitted: a pause that comes hard on another. */
export const CALM_BEFORE_PAUSE = 5;
/** The longest pause. Derived: past it, a lack of traffic is far likelier. */
export const MAX_PAUSE = 100;
/** Times a pause's length and its usual requests, which are let in. Derived: two thirds of load catch up in that. */
export const PAUSE_GRACE = 3;
/** A turn that may hide a pause. Derived: the rest of a stall may lie in the next turn. */
export const SILENT_TURN = 0.5;

/** Times as long as the one that showed it, that a job's stall may be. Fitted: a job of uneven steps. */
export const JOB_SPREAD = 2;
/** Of refusing in spite of that, before the stalls are put to the test again. Fitted: a job whose steps grow. */
export const JOB_RETEST_AFTER = 30;

/** After a rate-limited request, in which a backlog may be such, and cost nothing. Fitted: a client's flood. */
export const FLOOD_MEMORY = 10;
/** How many rate-limited keys are remembered, and for how many ms. Derived: 100 kB; past a flood's gaps. */
export const MAX_LIMITED_KEYS = 1_000;
export const LIMITED_KEY_MS = 5_000;
