import { Script } from "../connection/_script.ts";

/**
 * The shared leases. A free permit goes to whoever asks, which keeps them all busy, except that one
 * is held back for each process that has got none for `STARVED` ms and is still polling.
 *
 * - `acquire process permits lease count id mayWait` answers how many it granted: `id:1`, `id:2`…
 * - `renew lease id...` answers the positions, from 0, of the leases that are gone.
 * - `release id...`
 * - `leave process` says that the process waits no longer.
 */
export const SEMAPHORE: Script = new Script(
  ["zset", "zset", "zset"],
  `
local leases, waiting, polling = KEYS[1], KEYS[2], KEYS[3]
local STARVED, SILENT = 250, 500
local function leave(process)
  call('ZREM', waiting, process)
  call('ZREM', polling, process)
end

if ARGV[1] == 'leave' then
  leave(ARGV[2])
  return {}
end

if ARGV[1] == 'release' then
  for i = 2, #ARGV do call('ZREM', leases, ARGV[i]) end
  return {}
end

if ARGV[1] == 'acquire' then needMemory(leases) end
call('ZREMRANGEBYSCORE', leases, '-inf', now)

if ARGV[1] == 'renew' then
  local lease, gone = tonumber(ARGV[2]), {}
  for i = 3, #ARGV do
    if call('ZSCORE', leases, ARGV[i]) then call('ZADD', leases, now + lease, ARGV[i])
    else gone[#gone + 1] = i - 3 end
  end
  keep(leases, lease)
  return gone
end

local process, permits, lease = ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local count, id, mayWait = tonumber(ARGV[5]), ARGV[6], ARGV[7] == '1'
local repeated = countOf(leases, id)
if repeated > 0 then return {repeated} end
for _, silent in ipairs(call('ZRANGEBYSCORE', polling, '-inf', now)) do leave(silent) end
if call('EXISTS', polling) == 0 then call('DEL', waiting) end

local starved = call('ZCOUNT', waiting, '-inf', now - STARVED)
local heldBack = min(starved, call('ZRANK', waiting, process) or starved)
local granted = max(0, min(count, permits - call('ZCARD', leases) - heldBack))
for i = 1, granted do call('ZADD', leases, now + lease, id .. ':' .. i) end
if granted > 0 then
  keep(leases, lease)
  leave(process)
end
if granted < count and mayWait then
  call('ZADD', waiting, 'NX', now, process)
  call('ZADD', polling, now + SILENT, process)
  keep(waiting, SILENT)
  keep(polling, SILENT)
end
return {granted}
`,
);
