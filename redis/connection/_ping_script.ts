import { Script } from "./_script.ts";

/**
 * Fails for as long as a policy's own script would, and changes none of the policy's state.
 *
 * Its keys are a scratch key and then that script's, so a cluster slot that is on the move refuses
 * it too. Its arguments are the type of each of those keys, which it reads, and then that script's
 * commands, which it runs on the scratch key. So it also meets an ACL, a read-only server and a
 * full one.
 */
export const PING: Script = new Script(
  [],
  `
local scratch = KEYS[1]
local READ = {string = {'GET'}, hash = {'HMGET', 'a'}, zset = {'ZCARD'}}
local SAMPLE = {
  SET = {1}, HSET = {'a', 1}, HMGET = {'a'}, ZADD = {1, 'a'}, ZREM = {'a'}, ZSCORE = {'a'},
  ZRANK = {'a'}, ZRANGE = {0, 0}, ZCOUNT = {0, 0}, ZRANGEBYSCORE = {0, 0},
  ZREMRANGEBYSCORE = {0, 0}, ZREMRANGEBYRANK = {0, 0}, PEXPIRE = {1},
}
needMemory(scratch)
for i = 2, #KEYS do
  local read = READ[ARGV[i - 1]]
  call(read[1], KEYS[i], unpack(read, 2))
end
for i = #KEYS, #ARGV do
  if ARGV[i] ~= 'TIME' then
    call('PEXPIRE', scratch, 0)
    call(ARGV[i], scratch, unpack(SAMPLE[ARGV[i]] or {}))
    call('PEXPIRE', scratch, 0)
  end
end
return {}
`,
);
