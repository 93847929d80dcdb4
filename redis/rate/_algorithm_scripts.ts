// The two rate-limiting algorithms in Lua. Each reads its meter, and defines for the rate script:
//
// - `spent`: what counts against the limit now.
// - `spend(cost, count, id)` and `giveBack(amount)`, which keep `spent` up to date.
// - `undo(cost, time, ids)`: takes back grants that were made at `time`.
// - `waitFor(amount)`: ms until all of `amount` can have been admitted.
// - `restsIn()`: ms until nothing is spent.

/** What it stores is in cost and ms, so processes with different rates can share it. */
export const BUCKET = `
local spacing = interval / limit
local stored = call('HMGET', meter, 'spent', 'time')
local spentThen, thenTime = tonumber(stored[1]) or 0, tonumber(stored[2]) or now
local spent = math.max(0, spentThen - math.max(0, now - thenTime) / spacing)

local function spend(cost, count)
  spent = math.max(0, spent + cost * count)
  call('HSET', meter, 'spent', spent, 'time', now)
  if cost > 0 then keep(meter, spent * spacing) end
end

local function giveBack(amount)
  if spent > 0 then spend(-amount, 1) end
end

-- What the bucket regained between the grant and a later one may have been spent already.
local function undo(cost, time, ids)
  local refund = cost * #ids - math.max(0, thenTime - time) / spacing
  if spentThen > 0 and refund > 0 then call('HSET', meter, 'spent', math.max(0, spentThen - refund)) end
end

-- What was spent at a higher rate is forgotten when that rate would have repaid it.
local function restsIn()
  return math.min(spent * spacing, math.max(0, call('PTTL', meter)))
end

local function waitFor(amount)
  return math.min((spent + amount - burst) * spacing, restsIn() + math.max(0, amount - burst) * spacing)
end
`;

/**
 * `meter` has a member for each call of cost 1 or more, which is all that release 0.1 reads. The
 * rest of each cost is in `costs`, as running totals named `before:after`, so that a sum over any
 * time takes two look-ups.
 */
export const WINDOW = `
local SPARE_ENTRIES, MAX_REWRITTEN = 1000, 1000
local from = now - interval
local function text(number) return string.format('%.17g', number) end
local function after(time) return '(' .. text(time) end
local function entryOf(member, score)
  if not member then return nil end
  local before, total = member:match('(.+):(.+)')
  return {member = member, time = tonumber(score), before = tonumber(before), total = tonumber(total)}
end
local function entryAt(rank) return entryOf(unpack(call('ZRANGE', costs, rank, rank, 'WITHSCORES'))) end
local function put(time, before, total)
  if total - before > ROUNDING then call('ZADD', costs, time, text(before) .. ':' .. text(total)) end
end

-- A process with a longer interval still needs what is too old for this one.
local kept = interval
if not hasOwnRate then kept = math.max(interval, tonumber(call('GET', longest)) or 0) end
local last = entryAt(-1)
if action ~= 'status' then
  if kept == interval and not hasOwnRate and mayGrow then
    call('SET', longest, interval, 'PX', math.ceil(interval))
  end
  call('ZREMRANGEBYSCORE', meter, '-inf', now - kept)
  if last then call('ZREMRANGEBYSCORE', costs, '-inf', now - kept) end
end

local calls, oldest, first, spent
local function read()
  calls = call('ZCOUNT', meter, after(from), '+inf')
  if last and last.time <= now - kept then last = nil end
  oldest = last and call('ZCOUNT', costs, '-inf', from)
  first = last and entryAt(oldest)
  spent = calls + (first and last.total - first.before or 0)
end
read()

local function newest() return math.max(scoreAt(meter, -1) or -FOREVER, last and last.time or -FOREVER) end

-- Past a bound that only fractions reach, the last entry takes the cost, which errs on the safe side.
local function addCost(time, amount)
  local before = last and last.total or 0
  local total = before + amount
  if last and (last.time >= time or call('ZCARD', costs) >= limit + SPARE_ENTRIES) then
    call('ZREM', costs, last.member)
    before, time = last.before, math.max(time, last.time)
  end
  put(time, before, total)
  last = entryAt(-1)
  keep(costs, time + kept - now)
end

local function spend(cost, count, id)
  if cost >= 1 then
    for i = 1, count do call('ZADD', meter, now, id .. ':' .. i) end
    keep(meter, kept)
  end
  if cost ~= 1 then addCost(now, count * (cost > 1 and cost - 1 or cost)) end
  read()
end

-- From the newest back: the calls after the last entry of costs, then that entry, and so on.
local function giveBack(amount)
  while amount > ROUNDING do
    local entry = last and last.time > from and last
    local newer = call('ZCOUNT', meter, after(entry and entry.time or from), '+inf')
    local count = math.min(newer, math.ceil(amount - ROUNDING))
    if count > 0 then
      local time = scoreAt(meter, -count)
      call('ZREMRANGEBYRANK', meter, -count, -1)
      amount = amount - count
      if amount < -ROUNDING then addCost(time, -amount) end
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
  local later = call('ZRANGEBYSCORE', costs, time - 0.0005, '+inf', 'WITHSCORES', 'LIMIT', 0, MAX_REWRITTEN)
  if #later == 0 or #later == 2 * MAX_REWRITTEN then return end
  local life, own = call('PTTL', costs), entryOf(later[1], later[2])
  local amount = math.min(count * (cost > 1 and cost - 1 or cost), own.total - own.before)
  for i = 1, #later, 2 do
    local entry = entryOf(later[i], later[i + 1])
    call('ZREM', costs, entry.member)
    put(entry.time, i == 1 and entry.before or entry.before - amount, entry.total - amount)
  end
  keep(costs, life)
end

local function restsIn() return math.max(0, newest() - from) end

-- When the newest admission was made that must go for the amount to be freed.
local function timeToFree(amount)
  local time, freed = FOREVER, 0
  if first then
    local low, high = oldest, call('ZCARD', costs)
    freed = last.total - first.before
    while low < high do
      local middle = math.floor((low + high) / 2)
      local entry = entryAt(middle)
      if entry.total - first.before + call('ZCOUNT', meter, after(from), entry.time) >= amount then
        high, time, freed = middle, entry.time, entry.before - first.before
      else
        low = middle + 1
      end
    end
  end
  local count = math.ceil(amount - freed)
  if count >= 1 and count <= calls then time = math.min(time, scoreAt(meter, count - calls - 1)) end
  return math.min(time, now)
end

local function waitFor(amount)
  local rounds = math.max(0, math.ceil((amount - ROUNDING) / limit) - 1)
  local excess = spent + amount - (rounds + 1) * limit - ROUNDING
  return (excess > 0 and timeToFree(excess) - from or 0) + rounds * interval
end

-- Another process may have lengthened the time that admissions are kept for.
if action == 'take' and kept > interval and spent > 0 then
  keep(meter, newest() + kept - now)
  keep(costs, newest() + kept - now)
end
`;
