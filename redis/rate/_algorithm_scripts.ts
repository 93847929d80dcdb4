import { ROUNDING, SPARE_ENTRIES } from "../../circuit/cost_log.ts";
import type { KeyType } from "../connection/_script.ts";

/** A grant with more entries of costs after it than this stays spent, so that no undo takes long. */
const MAX_REWRITTEN = 1_000;

/**
 * A rate-limiting algorithm in Lua. Redis makes a script's functions anew at each call, so they come
 * in parts, and the rate script defines each only on the path that needs it.
 */
export interface MeterScript {
  /** The keys that it uses, its meter first. */
  readonly keys: Readonly<Record<string, KeyType>>;
  /**
   * Defines `spent`, which counts against the limit now; `spend(cost, count, id)`; and `restsIn()`,
   * the ms until nothing is spent.
   */
  readonly read: string;
  /** Defines `giveBack(amount)`, and `undo(cost, time, ids)` for grants that were made at `time`. */
  readonly refund: string;
  /** Defines `waitFor(amount)`: the ms until all of `amount` can have been admitted. */
  readonly wait: string;
}

/** What it stores is in cost and ms, so processes with different rates can share it. */
export const BUCKET: MeterScript = {
  keys: { bucket: "hash" },
  read: `
local spacing = interval / limit
local stored = call('HMGET', meter, 'spent', 'time')
local spent, isKept = 0, false
if stored[1] then spent = max(0, stored[1] - max(0, now - (stored[2] or now)) / spacing) end

local function spend(cost, count)
  spent, isKept = max(0, spent + cost * count), cost > 0
  call('HSET', meter, 'spent', spent, 'time', now)
  if isKept then keep(meter, spent * spacing, not stored[1]) end
end

-- What was spent at a higher rate is forgotten when that rate would have repaid it.
local function restsIn()
  if isKept or spent == 0 then return spent * spacing end
  return min(spent * spacing, max(0, call('PTTL', meter)))
end`,
  refund: `
local function giveBack(amount)
  if spent > 0 then spend(-amount, 1) end
end

-- What the bucket regained between the grant and a later one may have been spent already.
local function undo(cost, time, ids)
  local refund = cost * #ids - max(0, (stored[2] or now) - time) / spacing
  if stored[1] and refund > 0 then call('HSET', meter, 'spent', max(0, stored[1] - refund)) end
end`,
  wait: `
local function waitFor(amount)
  return min((spent + amount - burst) * spacing, restsIn() + max(0, amount - burst) * spacing)
end`,
};

/**
 * `meter` has a member for each call of cost 1 or more, which is all that the first release reads.
 * The rest of each cost is in `costs`, as running totals named `before:after`, so that a sum over
 * any time takes two look-ups.
 */
export const WINDOW: MeterScript = {
  keys: { window: "zset", interval: "string", costs: "zset" },
  read: `
local from = now - interval
local function after(time) return string.format('(%.17g', time) end
local function entryOf(member, score)
  if not member then return nil end
  local before, total = member:match('(.+):(.+)')
  return {member = member, time = tonumber(score), before = tonumber(before), total = tonumber(total)}
end
local function entryAt(rank) return entryOf(unpack(call('ZRANGE', costs, rank, rank, 'WITHSCORES'))) end

-- A process with a longer interval still needs what is too old for this one.
local kept = hasOwnRate and interval or max(interval, call('GET', longest) or 0)
local last, size = not isPlain and entryAt(-1), call('ZCARD', meter)
if action ~= 'status' then
  if mayGrow and kept == interval and not hasOwnRate then
    call('SET', longest, ARGV[3], 'PX', ceil(interval))
  elseif mayGrow and size > 0 then
    needMemory(meter)
  end
  if size > 0 then size = size - call('ZREMRANGEBYSCORE', meter, '-inf', now - kept) end
  if last then call('ZREMRANGEBYSCORE', costs, '-inf', now - kept) end
end

local calls, oldest, first, spent, latest
local function read(knownCalls)
  calls = knownCalls or call('ZCOUNT', meter, after(from), '+inf')
  if last and last.time <= now - kept then last = nil end
  oldest = last and call('ZCOUNT', costs, '-inf', from)
  first = last and entryAt(oldest)
  spent = calls + (first and last.total - first.before or 0)
end
read((size == 0 or kept == interval and action ~= 'status') and size)

local function restsIn()
  return max(0, (latest or max(scoreAt(meter, -1) or -FOREVER, last and last.time or -FOREVER)) - from)
end

-- The entry that this replaces may have been the only one, and have taken the key's expiry with it.
local function put(time, before, total)
  if total - before <= ${ROUNDING} then return end
  call('ZADD', costs, time, string.format('%.17g:%.17g', before, total))
  keep(costs, time + kept - now)
end

-- Past a bound that only fractions reach, the last entry takes the cost, which errs on the safe side.
local function addCost(time, amount)
  local before = last and last.total or 0
  local total = before + amount
  if last and (last.time >= time or call('ZCARD', costs) >= limit + ${SPARE_ENTRIES}) then
    call('ZREM', costs, last.member)
    before, time = last.before, max(time, last.time)
  end
  put(time, before, total)
  last = entryAt(-1)
end

local function spend(cost, count, id)
  if cost >= 1 then
    for i = 1, count do calls = calls + call('ZADD', meter, now, id .. ':' .. i) end
    keep(meter, kept, size == 0)
    latest = now
  end
  if cost ~= 1 then addCost(now, count * (cost > 1 and cost - 1 or cost)) end
  read(calls)
end

-- Another process may have lengthened the time that admissions are kept for.
if action == 'take' and kept > interval and spent > 0 then
  keep(meter, restsIn() + kept - interval)
  keep(costs, restsIn() + kept - interval)
end`,
  refund: `
-- From the newest back: the calls after the last entry of costs, then that entry, and so on.
local function giveBack(amount)
  while amount > ${ROUNDING} do
    local entry = last and last.time > from and last
    local newer = call('ZCOUNT', meter, after(entry and entry.time or from), '+inf')
    local count = min(newer, ceil(amount - ${ROUNDING}))
    if count > 0 then
      local time = scoreAt(meter, -count)
      call('ZREMRANGEBYRANK', meter, -count, -1)
      amount = amount - count
      if amount < -${ROUNDING} then addCost(time, -amount) end
    elseif entry then
      call('ZREM', costs, entry.member)
      put(entry.time, entry.before, entry.total - amount)
      amount = amount - (entry.total - entry.before)
      last = entryAt(-1)
    else
      break
    end
  end
  read()
end

local function undo(cost, time, ids)
  local count = cost < 1 and #ids or 0
  for _, id in ipairs(ids) do count = count + call('ZREM', meter, id) end
  if cost == 1 or time <= from then return end
  local later = call('ZRANGEBYSCORE', costs, time - 0.0005, '+inf', 'WITHSCORES', 'LIMIT', 0, ${MAX_REWRITTEN})
  if #later == 0 or #later == 2 * ${MAX_REWRITTEN} then return end
  local own = entryOf(later[1], later[2])
  local amount = min(count * (cost > 1 and cost - 1 or cost), own.total - own.before)
  for i = 1, #later, 2 do
    local entry = entryOf(later[i], later[i + 1])
    call('ZREM', costs, entry.member)
    put(entry.time, i == 1 and entry.before or entry.before - amount, entry.total - amount)
  end
end`,
  wait: `
-- When the newest admission was made that must go for the amount to be freed.
local function timeToFree(amount)
  local time, freed = FOREVER, 0
  if first then
    local low, high = oldest, call('ZCARD', costs)
    freed = last.total - first.before
    while low < high do
      local middle = floor((low + high) / 2)
      local entry = entryAt(middle)
      if entry.total - first.before + call('ZCOUNT', meter, after(from), entry.time) >= amount then
        high, time, freed = middle, entry.time, entry.before - first.before
      else
        low = middle + 1
      end
    end
  end
  local count = ceil(amount - freed)
  if count >= 1 and count <= calls then time = min(time, scoreAt(meter, count - calls - 1)) end
  return min(time, now)
end

local function waitFor(amount)
  local rounds = max(0, ceil((amount - ${ROUNDING}) / limit) - 1)
  local excess = spent + amount - (rounds + 1) * limit - ${ROUNDING}
  return (excess > 0 and timeToFree(excess) - from or 0) + rounds * interval
end`,
};
