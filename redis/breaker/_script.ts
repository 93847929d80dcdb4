import { Script } from "../connection/_script.ts";

/**
 * The shared circuit. Each opening and closing begins a generation, and a report counts only in the
 * generation that admitted its call. Half-open is not stored: it is open with the time run out.
 *
 * The arguments are `action terms generation openFor probeFor id`, then the action's own. `terms`
 * is JSON, and the two durations are for an opening that this command may bring about. A command
 * that is sent twice has one `id`, and counts once.
 *
 * - `admit count` grants probes, `id:1`, `id:2`…, if the circuit is half-open.
 * - `calls run...` counts calls in order: 3 is three successes, -2 two failures.
 * - `probes verdict probe...` ends probes.
 * - `reset`, `isolate`
 *
 * Each answers generation, openings in a row (0 is closed), ms until half-open, and probes granted.
 */
export const CIRCUIT: Script = new Script(
  ["hash", "zset", "zset", "zset", "zset", "zset"],
  `
local state, probes, failureTimes, failedCalls, slices, reports = unpack(KEYS)
local action, terms, theirs, id = ARGV[1], cjson.decode(ARGV[2]), tonumber(ARGV[3]), ARGV[6]
local rate = terms.failureRate or {}
local IDLE, SLICES, REPORTS = 24 * 3600 * 1000, 100, 1000

if action ~= 'probes' or ARGV[7] ~= 'none' then needMemory(probes) end

local FIELDS = {'generation', 'opens', 'openUntil', 'probeFor', 'passed', 'calls', 'failures', 'streak'}
local stored, c = call('HMGET', state, unpack(FIELDS)), {}
for i, field in ipairs(FIELDS) do c[field] = tonumber(stored[i]) or 0 end
local isStored, changed, granted = stored[1], false, 0

local function forget()
  call('DEL', probes, failureTimes, failedCalls, slices, reports)
end

local function isFirstCopy()
  call('ZREMRANGEBYRANK', reports, 0, -REPORTS)
  return call('ZADD', reports, 'NX', now, id) == 1
end

-- Generations are taken from the clock, so that none comes round again after a flush.
local function begin(opens, openFor, probeFor)
  forget()
  c = {
    generation = max(c.generation + 1, floor(now)), opens = opens,
    openUntil = opens > 0 and min(now + openFor, FOREVER) or 0, probeFor = probeFor,
    passed = 0, calls = 0, failures = 0, streak = 0,
  }
  changed = true
end

local function open()
  begin(c.opens + 1, tonumber(ARGV[4]), tonumber(ARGV[5]))
end

-- The calls and failures in failureRate's window. A slice holds the totals from before it began.
local function window()
  if rate.calls then
    call('ZREMRANGEBYSCORE', failedCalls, '-inf', c.calls - rate.calls)
    return min(c.calls, rate.calls), call('ZCARD', failedCalls)
  end
  call('ZREMRANGEBYSCORE', slices, '-inf', now - rate.period)
  if now - (scoreAt(slices, -1) or -FOREVER) >= rate.period / SLICES then
    call('ZADD', slices, now, string.format('%.0f:%.0f', c.calls, c.failures))
  end
  local calls, failures = string.match(call('ZRANGE', slices, 0, 0)[1], '(%d+):(%d+)')
  return c.calls - calls, c.failures - failures
end

local function isRateTooHigh()
  if not rate.threshold then return false end
  local calls, failures = window()
  return calls >= rate.minimumCalls and failures / calls >= rate.threshold
end

local function tripsOnFailure()
  c.calls, c.failures, c.streak = c.calls + 1, c.failures + 1, c.streak + 1
  if rate.calls then call('ZADD', failedCalls, c.calls, c.calls) end
  local failures = c.streak
  if terms.period then
    call('ZREMRANGEBYSCORE', failureTimes, '-inf', now - terms.period)
    call('ZADD', failureTimes, now, c.calls)
    failures = call('ZCARD', failureTimes)
  end
  return failures >= (terms.failureThreshold or FOREVER) or isRateTooHigh()
end

-- Of a run of successes, only the first at which the window holds minimumCalls can trip.
local function tripsOnSuccesses(count)
  local first = rate.threshold and min(count, max(1, rate.minimumCalls - window())) or 0
  c.calls, c.streak = c.calls + first, 0
  if isRateTooHigh() then return true end
  c.calls = c.calls + count - first
end

local function trips()
  if rate.period then window() end
  for i = 7, #ARGV do
    local run = tonumber(ARGV[i])
    if run > 0 and tripsOnSuccesses(run) then return true end
    for _ = 1, -run do
      if tripsOnFailure() then return true end
    end
  end
end

if action == 'reset' then
  begin(0, 0, 0)
elseif action == 'isolate' then
  begin(c.opens + 1, FOREVER, 0)
elseif action == 'calls' then
  if not isStored then
    forget()
    c.generation = theirs
  end
  if c.generation == theirs and c.opens == 0 and isFirstCopy() then
    changed = true
    if trips() then open() end
  end
elseif action == 'probes' then
  for i = 8, #ARGV do call('ZREM', probes, ARGV[i]) end
  local counts = ARGV[7] ~= 'none' and c.generation == theirs and c.opens > 0 and isFirstCopy()
  if counts and ARGV[7] == 'failure' then
    open()
  elseif counts then
    c.passed, changed = c.passed + 1, true
    if c.passed >= terms.successThreshold then begin(0, 0, 0) end
  end
elseif action == 'admit' and c.opens > 0 and now >= c.openUntil then
  call('ZREMRANGEBYSCORE', probes, '-inf', now)
  granted = countOf(probes, id)
  if granted == 0 then
    granted = max(0, min(tonumber(ARGV[7]), terms.halfOpenMax - call('ZCARD', probes)))
    for i = 1, granted do call('ZADD', probes, now + c.probeFor, id .. ':' .. i) end
  end
end

if changed then
  local values = {}
  for i, field in ipairs(FIELDS) do values[2 * i - 1], values[2 * i] = field, c[field] end
  call('HSET', state, unpack(values))
end
local openFor = c.openUntil >= FOREVER and FOREVER or ceil(max(0, c.openUntil - now))
local life = IDLE + max(terms.period or 0, rate.period or 0, openFor % FOREVER)
for _, key in ipairs(KEYS) do call('PEXPIRE', key, min(ceil(life), FOREVER)) end
return {c.generation, c.opens, openFor, granted}
`,
);
