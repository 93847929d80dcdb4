import { ROUNDING } from "../../circuit/cost_log.ts";
import { BUCKET, WINDOW } from "./_algorithm_scripts.ts";
import { type KeyType, Script } from "../connection/_script.ts";

/** A line polls at least this often, to notice a refund, a flush or the end of an outage. */
export const MAX_POLL = 1_000;

/** What the script says that a wait is for, other than the rate. */
export const FOR_A_KEY = 1;
export const FOR_A_PAUSE = 2;

/**
 * The shared rate limit. The arguments are `pause ms` or `leave process`, or else
 * `action limit interval burst hasOwnRate maxKeys evicts` and then the action's own. A `maxKeys` of
 * 0 is no keys.
 *
 * - `take cost count id process isFirst patience` answers granted, ms to wait, what for, Redis's
 *   time in µs, and whether the process now has a turn.
 * - `refund cost time id...` undoes grants that were made at `time`, in ms.
 * - `adjust amount id` answers whether there was room for the key.
 * - `status` answers what remains, and ms until the allowance is whole.
 *
 * Cheap calls would leave a dear one waiting for ever. So where costs differ, each process whose
 * first waiter is turned down takes a turn in `turns`, and its cost is held back from all later ones.
 */
function rateScript(meterType: KeyType, meter: string): Script {
  return new Script(
    [meterType, "string", "zset", "string", "zset", "zset", "zset"],
    `
local meter, pause, keys, longest, costs, turns, uses = unpack(KEYS)
local ROUNDING, MAX_POLL, SILENT = ${ROUNDING}, ${MAX_POLL}, 1000
local action = ARGV[1]
local mayGrow = action == 'take' or action == 'pause' or (action == 'adjust' and tonumber(ARGV[8]) > 0)
if mayGrow then needMemory(keys) end
local pausedFor = (tonumber(call('GET', pause)) or 0) - now

if action == 'pause' then
  local ms = tonumber(ARGV[2])
  if ms > math.max(pausedFor, 0) then call('SET', pause, now + ms, 'PX', math.ceil(ms)) end
  return {}
end

-- A turn is named "process cost expiry". That of "fractions" holds nothing, and says that costs differ.
local function readTurns(process)
  local seen = {all = 0, ahead = 0}
  for _, member in ipairs(call('ZRANGE', turns, 0, -1)) do
    local owner, cost, expiry = member:match('(%S+) (%S+) (%S+)')
    cost = tonumber(cost)
    if tonumber(expiry) <= now then
      if mayGrow then call('ZREM', turns, member) end
    else
      seen[owner] = member
      seen.all, seen.costsDiffer = seen.all + cost, seen.costsDiffer or cost ~= 1
      if not seen[process] then seen.ahead = seen.all end
    end
  end
  return seen
end

local function takeTurn(owner, cost, ms, since)
  call('ZADD', turns, since or now, string.format('%s %.17g %.0f', owner, cost, now + ms))
  keep(turns, ms)
end

if action == 'leave' then
  local own = readTurns(ARGV[2])[ARGV[2]]
  if own then call('ZREM', turns, own) end
  return {}
end

local limit, interval, burst = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local hasOwnRate, maxKeys, evicts = ARGV[5] == '1', tonumber(ARGV[6]), ARGV[7] == '1'

-- Keys that only a process which doesn't evict has used go last, the first to rest first.
local function evict()
  local victim
  repeat
    victim = call('ZRANGE', uses, 0, 0)[1] or call('ZRANGE', keys, 0, 0)[1]
    call('ZREM', uses, victim)
  until call('ZREM', keys, victim) == 1
  local stem = pause:sub(1, -#'pause' - 1)
  local key = victim:sub(#stem + 1):match('^%a+(.*)')
  call('DEL', victim, stem .. 'costs' .. key, stem .. 'turns' .. key)
end

if mayGrow and maxKeys > 0 then
  if evicts then
    for _, rested in ipairs(call('ZRANGEBYSCORE', keys, '-inf', now)) do call('ZREM', uses, rested) end
  end
  call('ZREMRANGEBYSCORE', keys, '-inf', now)
  if call('ZSCORE', keys, meter) then
    if evicts then call('ZADD', uses, 'XX', now, meter) end
  elseif not evicts and call('ZCARD', keys) >= maxKeys then
    return {0, math.ceil(scoreAt(keys, 0) - now), ${FOR_A_KEY}, 0}
  end
end
${meter}
local function whole(ms) return math.ceil(math.min(math.max(0, ms, pausedFor), FOREVER)) end

local function listKey()
  if maxKeys == 0 then return end
  local ms = restsIn()
  if not mayGrow then return call('ZADD', keys, 'XX', now + ms, meter) end
  if evicts and not call('ZSCORE', keys, meter) and call('ZCARD', keys) >= maxKeys then evict() end
  call('ZADD', keys, now + ms, meter)
  keep(keys, ms)
  if not evicts then return end
  call('ZADD', uses, now, meter)
  call('ZREMRANGEBYRANK', uses, 0, -2 * maxKeys - 1)
  keep(uses, ms)
end

if action == 'status' then
  local isHeld = pausedFor > 0 or readTurns('').all > 0
  return {isHeld and 0 or math.max(0, math.floor(burst - spent + ROUNDING)), whole(restsIn())}
end

if action == 'refund' then
  undo(tonumber(ARGV[8]), tonumber(ARGV[9]), {unpack(ARGV, 10)})
  return {}
end

if action == 'adjust' then
  if mayGrow then spend(tonumber(ARGV[8]), 1, ARGV[9]) else giveBack(-ARGV[8]) end
  listKey()
  return {1}
end

local cost, count, id, process = tonumber(ARGV[8]), tonumber(ARGV[9]), ARGV[10], ARGV[11]
local isFirst, patience = ARGV[12] == '1', tonumber(ARGV[13])
local seen = readTurns(process)
local own = isFirst and seen[process]
local held = own and seen.ahead or seen.all
local others = own and seen.all - own:match(' (%S+)') or seen.all

local granted = 0
if pausedFor <= 0 and spent + held + cost <= burst + ROUNDING then
  -- A turn is for one call. Those after it go behind the other processes' turns.
  local fit = cost > 0 and math.floor((burst + ROUNDING - spent - others) / cost) or count
  granted, held = math.max(1, math.min(count, fit)), others
end
if granted > 0 and cost > 0 then
  spend(cost, granted, id)
  listKey()
  if cost < 1 then
    if seen.fractions then call('ZREM', turns, seen.fractions) end
    takeTurn('fractions', 0, math.min(restsIn(), FOREVER))
  end
end

local wait = granted < count and waitFor(held + cost) or 0
local hasTurn = seen[process] and not own
local since = own and granted == 0 and call('ZSCORE', turns, own)
if own then call('ZREM', turns, own) end
if granted < count and not hasTurn and whole(wait) <= patience and (cost ~= 1 or seen.costsDiffer) then
  hasTurn = true
  takeTurn(process, cost, math.min(whole(wait), MAX_POLL) + SILENT, since)
end
local reason = pausedFor > math.max(0, wait) and ${FOR_A_PAUSE} or 0
return {granted, whole(wait), reason, clock[1] * 1e6 + clock[2], hasTurn and 1 or 0}
`,
  );
}

export const BUCKET_RATE: Script = rateScript("hash", BUCKET);
export const WINDOW_RATE: Script = rateScript("zset", WINDOW);
