import { ROUNDING } from "../../circuit/cost_log.ts";
import { BUCKET, type MeterScript, WINDOW } from "./_algorithm_scripts.ts";
import { Script } from "../connection/_script.ts";

/** A line polls at least this often, to notice a refund, a flush or the end of an outage. */
export const MAX_POLL = 1_000;

/** How long a process's turn outlasts the poll that should have renewed it, in ms. */
const TURN_GRACE = 1_000;

/** Keys that have rested are taken off the list when it is full, and once in so many new keys. */
const SWEEP_EVERY = 32;

/** What the script says that a wait is for, other than the rate. */
export const FOR_A_KEY = 1;
export const FOR_A_PAUSE = 2;

/** The rate script for one algorithm, and the names of its keys in order. */
export interface RateScript {
  readonly script: Script;
  readonly keys: readonly string[];
}

/**
 * The shared rate limit. The arguments are `pause ms` or `leave process`, or else
 * `action limit interval burst hasOwnRate maxKeys evicts` and then the action's own. A `maxKeys` of
 * 0 is no keys.
 *
 * - `take cost count id isFirst patience` answers how many it granted, ms to wait, what for, Redis's
 *   time in µs, what remains, ms until the allowance is whole, and 1 if the process now has a turn.
 * - `status` answers as a `take` that grants nothing.
 * - `refund cost time id...` undoes grants that were made at `time`, in ms.
 * - `adjust amount id` answers whether there was room for the key.
 *
 * Cheap calls would leave a costly one waiting for ever. So where costs differ, each process whose
 * first waiter is turned down takes a turn in `turns`, and its cost is held back from all later ones.
 */
function rateScript(meter: MeterScript): RateScript {
  const keys = {
    pause: "string",
    turns: "zset",
    keys: "zset",
    uses: "zset",
    ...meter.keys,
  } as const;
  const source = `
local pause, turns, keys, uses, meter, longest, costs = unpack(KEYS)
local action = ARGV[1]
local mayGrow = action == 'take' or action == 'pause' or (action == 'adjust' and tonumber(ARGV[8]) > 0)
local isPlain, pausedFor = call('EXISTS', pause, turns, costs or turns) == 0, 0

-- A turn is named "process cost expiry". That of "fractions" holds nothing, and says that costs differ.
local process, own, fractions, costsDiffer
local held, ahead = 0, 0
if not isPlain then
  if mayGrow then needMemory(keys) end
  pausedFor = max(0, (call('GET', pause) or 0) - now)
  process = action == 'leave' and ARGV[2] or action == 'take' and ARGV[10]:match('[^:]+')
  for _, member in ipairs(call('ZRANGE', turns, 0, -1)) do
    local owner, cost, expiry = member:match('(%S+) (%S+) (%S+)')
    if tonumber(expiry) > now then
      if owner == process then own = member elseif owner == 'fractions' then fractions = member end
      held, costsDiffer = held + cost, costsDiffer or tonumber(cost) ~= 1
      if not own then ahead = held end
    elseif mayGrow then
      call('ZREM', turns, member)
    end
  end
end

if action == 'pause' then
  local ms = tonumber(ARGV[2])
  if ms > pausedFor then call('SET', pause, now + ms, 'PX', ceil(ms)) end
  return {}
elseif action == 'leave' then
  if own then call('ZREM', turns, own) end
  return {}
end

local limit, interval, burst, maxKeys = ARGV[2] + 0, ARGV[3] + 0, ARGV[4] + 0, ARGV[6] + 0
local hasOwnRate, evicts = ARGV[5] == '1', ARGV[7] == '1'
${meter.read}

-- A key that has spent something is on the list already.
local isFull = false
if mayGrow and maxKeys > 0 and spent == 0 then
  local listed = call('ZCARD', keys)
  if listed >= maxKeys or listed % ${SWEEP_EVERY} == 0 then
    needMemory(keys)
    if evicts then
      for _, rested in ipairs(call('ZRANGEBYSCORE', keys, '-inf', now)) do call('ZREM', uses, rested) end
    end
    isFull = listed - call('ZREMRANGEBYSCORE', keys, '-inf', now) >= maxKeys and not call('ZSCORE', keys, meter)
  end
  if isFull and not evicts then return {0, ceil(scoreAt(keys, 0) - now), ${FOR_A_KEY}, 0} end
end

local cost, count = tonumber(ARGV[8]), action == 'take' and ARGV[9] + 0
local granted, usesTurn = 0, own and ARGV[11] == '1'
if action == 'take' then
  if not usesTurn then ahead = held end
  if pausedFor == 0 and spent + ahead + cost <= burst + ${ROUNDING} then
    -- A turn is for one call. Those after it go behind the other processes' turns.
    if usesTurn then held = held - own:match(' (%S+)') end
    granted = count
    if count > 1 and cost > 0 then granted = max(1, min(count, floor((burst + ${ROUNDING} - spent - held) / cost))) end
  end
elseif not mayGrow and action ~= 'status' then
${meter.refund}
  if action == 'refund' then
    undo(cost, tonumber(ARGV[9]), {unpack(ARGV, 10)})
    return {}
  end
  giveBack(-cost)
  if maxKeys > 0 then call('ZADD', keys, 'XX', now + restsIn(), meter) end
  return {1}
end

local spends = mayGrow and cost > 0 and (granted > 0 or action == 'adjust')
if spends then spend(cost, max(1, granted), ARGV[action == 'take' and 10 or 9]) end
local rest = min(restsIn(), FOREVER)
if spends and maxKeys > 0 then
  if isFull then
    -- Keys that only a process which doesn't evict has used go last, the first to rest first.
    local victim
    repeat
      victim = call('ZRANGE', uses, 0, 0)[1] or call('ZRANGE', keys, 0, 0)[1]
      call('ZREM', uses, victim)
    until call('ZREM', keys, victim) == 1
    local stem = pause:sub(1, -#'pause' - 1)
    local key = victim:sub(#stem + 1):match('^%a+(.*)')
    call('DEL', victim, stem .. 'costs' .. key, stem .. 'turns' .. key)
  end
  call('ZADD', keys, now + rest, meter)
  keep(keys, rest)
  if evicts then
    call('ZADD', uses, now, meter)
    call('ZREMRANGEBYRANK', uses, 0, -2 * maxKeys - 1)
    keep(uses, rest)
  end
elseif mayGrow and evicts then
  call('ZADD', uses, 'XX', now, meter)
end
if action == 'adjust' then return {1} end

local remaining = pausedFor + held > 0 and 0 or max(0, floor(burst - spent + ${ROUNDING}))
local reply = {granted, 0, 0, micros, remaining, ceil(max(rest, pausedFor))}
if action == 'status' or (granted == count and cost >= 1 and not own) then return reply end
${meter.wait}
local function takeTurn(owner, cost, ms, since)
  call('ZADD', turns, since or now, string.format('%s %.17g %.0f', owner, cost, now + ms))
  keep(turns, ms)
end

if spends and cost < 1 then
  if fractions then call('ZREM', turns, fractions) end
  takeTurn('fractions', 0, rest)
end
local isShort = granted < count
local forRate = isShort and max(0, waitFor((granted > 0 and held or ahead) + cost)) or 0
local wait = ceil(min(max(forRate, pausedFor), FOREVER))
local hasTurn = own and not usesTurn
local since = usesTurn and granted == 0 and call('ZSCORE', turns, own)
if usesTurn then call('ZREM', turns, own) end
if isShort and not hasTurn and wait <= tonumber(ARGV[12]) and (cost ~= 1 or costsDiffer) then
  hasTurn = true
  takeTurn(ARGV[10]:match('[^:]+'), cost, min(wait, ${MAX_POLL}) + ${TURN_GRACE}, since)
end
reply[2], reply[3], reply[7] = wait, pausedFor > forRate and ${FOR_A_PAUSE} or 0, hasTurn and 1 or 0
return reply
`;
  return { script: new Script(Object.values(keys), source), keys: Object.keys(keys) };
}

export const RATE_SCRIPTS: Record<"tokenBucket" | "slidingWindow", RateScript> = {
  tokenBucket: rateScript(BUCKET),
  slidingWindow: rateScript(WINDOW),
};
