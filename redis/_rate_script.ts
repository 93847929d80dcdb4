import { Script } from "./_client.ts";

/**
 * The shared meters. What they store is in calls and ms, so processes with different rates can share it.
 *
 * - `take limit interval burst maxKeys count id` answers granted, ms to wait, what for (0 the rate,
 *   1 room among `maxKeys`, 2 a pause), and Redis's time in µs. A `burst` of 0 is a sliding window; a
 *   `maxKeys` of 0, no keys.
 * - `refund limit interval burst time id...` undoes grants that were made at `time`, in ms.
 * - `pause ms`
 */
export const RATE: Script = new Script(`
local meter, pause, keys, longest = unpack(KEYS)
local pausedFor = (tonumber(redis.call('GET', pause)) or 0) - now

if ARGV[1] == 'pause' then
  local ms = tonumber(ARGV[2])
  if ms > math.max(pausedFor, 0) then redis.call('SET', pause, now + ms, 'PX', math.ceil(ms)) end
  return {}
end

local limit, interval, burst = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local spacing = interval / limit
local function readBucket()
  local stored = redis.call('HMGET', meter, 'spent', 'time')
  return tonumber(stored[1]) or 0, tonumber(stored[2]) or now
end

if ARGV[1] == 'refund' then
  if burst == 0 then
    for i = 6, #ARGV do redis.call('ZREM', meter, ARGV[i]) end
    return {}
  end
  -- What the bucket regained between the grant and a later one may have been spent already.
  local spent, time = readBucket()
  local refund = #ARGV - 5 - math.max(0, time - ARGV[5]) / spacing
  if spent > 0 and refund > 0 then redis.call('HSET', meter, 'spent', math.max(0, spent - refund)) end
  return {}
end

local maxKeys, count, id = tonumber(ARGV[5]), tonumber(ARGV[6]), ARGV[7]
if maxKeys > 0 then
  redis.call('ZREMRANGEBYSCORE', keys, '-inf', now)
  if not redis.call('ZSCORE', keys, meter) and redis.call('ZCARD', keys) >= maxKeys then
    return {0, math.ceil(scoreAt(keys, 0) - now), 1, 0}
  end
end
if pausedFor > 0 then count = 0 end

local granted, wait, restsIn
if burst == 0 then
  -- A process with a longer interval still needs what is too old for this one.
  local kept = math.max(interval, tonumber(redis.call('GET', longest)) or 0)
  if kept == interval then redis.call('SET', longest, interval, 'PX', math.ceil(interval)) end
  redis.call('ZREMRANGEBYSCORE', meter, '-inf', now - kept)
  local used = redis.call('ZCARD', meter) - redis.call('ZCOUNT', meter, '-inf', now - interval)
  granted = math.max(0, math.min(count, limit - used))
  for i = 1, granted do redis.call('ZADD', meter, now, id .. ':' .. i) end
  used = used + granted
  wait = used < limit and 0 or scoreAt(meter, -limit) + interval - now
  restsIn = interval
  if used > 0 then keep(meter, scoreAt(meter, -1) + kept - now) end
else
  local spent, time = readBucket()
  spent = math.max(0, spent - math.max(0, now - time) / spacing)
  granted = math.max(0, math.min(count, math.floor(burst - spent)))
  spent = spent + granted
  restsIn = spent * spacing
  if granted > 0 then
    redis.call('HSET', meter, 'spent', spent, 'time', now)
    keep(meter, restsIn)
  end
  -- What was spent at a higher rate is forgotten when that rate would have repaid it.
  wait = math.min((spent + 1 - burst) * spacing, redis.call('PTTL', meter))
end

if maxKeys > 0 and granted > 0 then
  redis.call('ZADD', keys, now + restsIn, meter)
  keep(keys, restsIn)
end
local reason = pausedFor > math.max(0, wait) and 2 or 0
return {granted, math.ceil(math.min(math.max(0, wait, pausedFor), FOREVER)), reason, clock[1] * 1e6 + clock[2]}
`);
