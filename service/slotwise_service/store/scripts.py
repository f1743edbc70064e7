"""The Lua scripts. Those on a cell take its keys first, in the order of `CellKeys`.

The `#!lua` line makes a server that is out of memory refuse a script before its first write.

A script is sent again if its connection breaks, when it may have run already. Each then writes nothing
more, and those that a request waits for give their first answer.
"""

from slotwise_service.store.client import Script

# ARGV: the setup token and plan version that the caller holds, then the head's fields to read. Returns
# those, the arms if the setup has changed, the plan if either has, the departed arms and the memory.
# Format 1 kept the memory in the head, where it stays until the cell's next slot.
READ = Script("""#!lua flags=no-writes
local head = redis.call('HMGET', KEYS[1], 'setup', 'plan_version', unpack(ARGV, 3))
if not head[1] then return false end
local arms, plan = false, false
if head[1] ~= ARGV[1] then arms = redis.call('HGETALL', KEYS[2]) end
if arms or head[2] ~= ARGV[2] then plan = redis.call('HGET', KEYS[1], 'plan') end
local memory = redis.call('HGET', KEYS[1], 'memory') or redis.call('GET', KEYS[8])
return {head, arms, plan, redis.call('SMEMBERS', KEYS[5]), memory}
""")

# Runs the commands in ARGV from `at` on, each as its name, its key's number, its argument count and its
# arguments. RELEASE is our own: it takes one use from each model named, and drops those left unused.
_WITH_COMMANDS = """#!lua
local function apply(at)
  while at <= #ARGV do
    local command, key, first = ARGV[at], KEYS[tonumber(ARGV[at + 1])], at + 3
    at = first + tonumber(ARGV[at + 2])
    if command == 'RELEASE' then
      for i = first, at - 1 do
        if redis.call('HINCRBY', key, ARGV[i], -1) == 0 then
          redis.call('HDEL', key, ARGV[i])
          redis.call('HDEL', KEYS[3], ARGV[i])
        end
      end
    else
      redis.call(command, key, unpack(ARGV, first, at - 1))
    end
  end
end
"""

# ARGV: the setup token that the change was worked out from ('' for a new cell), its receipt, then commands.
CHANGE = Script(
    _WITH_COMMANDS
    + """
if redis.call('LPOS', KEYS[10], ARGV[2]) then return 1 end
if (redis.call('HGET', KEYS[1], 'setup') or '') ~= ARGV[1] then return 0 end
apply(3)
redis.call('LPUSH', KEYS[10], ARGV[2])
redis.call('LTRIM', KEYS[10], 0, 999)
return 1
"""
)

# ARGV: the cell's epoch, so that a cell that was made again since is left alone. It runs on a full store
# too, which gets room again by it.
DELETE = Script("""#!lua flags=allow-oom
if redis.call('HGET', KEYS[1], 'epoch') == ARGV[1] then redis.call('UNLINK', unpack(KEYS)) end
""")

_NOW = "local time = redis.call('TIME') local now = time[1] * 1000 + math.floor(time[2] / 1000)"

# ARGV: the revision and plan version that the decision was made from, the new revision, the slot, the
# cell's count of slots with it, the memory, a point of the trend or '', the lengths of the trend and of the
# log, a count and so many names and values of the log entry, then the commands of the slot's joins and
# expiries. A large memory waits in one more key instead, since Lua hashes every byte of an argument. The
# entry is written first, as only it can be refused. Returns 0 if it is refused, and 2 if there is a newer
# plan that is not binding yet.
COMMIT_SLOT = Script(
    _WITH_COMMANDS
    + f"""
local id, staged, outcome = ARGV[4] .. '-1', KEYS[11], 1
local head = redis.call('HMGET', KEYS[1], 'revision', 'plan_version', 'binding_at', 'memory')
if head[2] ~= ARGV[2] then
  {_NOW}
  outcome = now < (tonumber(head[3]) or 0) and 2 or 0
end
if head[1] ~= ARGV[1] or outcome == 0 then
  if staged then redis.call('UNLINK', staged) end
  local entry = redis.call('XRANGE', KEYS[6], id, id)[1]
  return entry and entry[2][2] == ARGV[3] and 1 or 0
end
if staged and redis.call('EXISTS', staged) == 0 then return 0 end
redis.call('XADD', KEYS[6], 'MAXLEN', ARGV[9], id, 'revision', ARGV[3], unpack(ARGV, 11, 10 + ARGV[10]))
if staged then
  redis.call('RENAME', staged, KEYS[8])
  redis.call('PERSIST', KEYS[8])
else
  redis.call('SET', KEYS[8], ARGV[6])
end
if head[4] then redis.call('HDEL', KEYS[1], 'memory') end
redis.call('DEL', KEYS[5])
apply(11 + ARGV[10])
redis.call('HSET', KEYS[1], 'revision', ARGV[3], 'last_slot', ARGV[4], 'slots', ARGV[5])
if ARGV[7] ~= '' then
  redis.call('RPUSH', KEYS[9], ARGV[7])
  redis.call('LTRIM', KEYS[9], -tonumber(ARGV[8]), -1)
end
return outcome
"""
)

# ARGV: the cell's epoch, its count of changes and its plan version as the worker read them, whether the plan
# carries new counts, the milliseconds until it binds, then the head's fields to set. A plan that carries
# counts, or is for the same changes, replaces only the one that it came from.
PUBLISH_PLAN = Script(f"""#!lua
local head = redis.call('HMGET', KEYS[1], 'epoch', 'planned', 'plan_version')
if head[1] ~= ARGV[1] or tonumber(head[2]) > tonumber(ARGV[2]) then return 0 end
if (head[2] == ARGV[2] or ARGV[4] == '1') and head[3] ~= ARGV[3] then return 0 end
{_NOW}
local binding = string.format('%.0f', now + ARGV[5])
redis.call('HSET', KEYS[1], 'planned', ARGV[2], 'failure', '', 'binding_at', binding, unpack(ARGV, 6))
redis.call('HINCRBY', KEYS[1], 'plan_version', 1)
return 1
""")

# The key is a lease. ARGV: a worker's name, and for how many milliseconds it wants the lease; 0 gives it up.
LEASE = Script("""#!lua
if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then return 0 end
if ARGV[2] == '0' then redis.call('DEL', KEYS[1]) else redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2]) end
return 1
""")

# The key is the workers, by when they were last heard of on the store's clock. ARGV: the seconds after
# which a silent one counts as gone, and for the first the caller's name.
ROLL_CALL = Script("""#!lua flags=allow-oom
local now = tonumber(redis.call('TIME')[1])
redis.call('ZADD', KEYS[1], now, ARGV[2])
return redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', '(' .. now - ARGV[1])
""")
HEAD_COUNT = Script("""#!lua flags=no-writes
return redis.call('ZCOUNT', KEYS[1], redis.call('TIME')[1] - ARGV[1], '+inf')
""")

# A write that is as small as can be, and that the store refuses whenever it would refuse a slot.
PROBE = Script("""#!lua
return redis.call('SET', KEYS[1], '', 'PX', 1000)
""")

# ARGV: for each key, where to read on from if it is a stream. Returns each key's type and content, and
# for a stream also the id of its first entry.
DUMP = Script("""#!lua flags=no-writes
local found = {}
for i, key in ipairs(KEYS) do
  local kind, content, first = redis.call('TYPE', key).ok, {}, false
  if kind == 'hash' then content = redis.call('HGETALL', key)
  elseif kind == 'set' then content = redis.call('SMEMBERS', key)
  elseif kind == 'list' then content = redis.call('LRANGE', key, 0, -1)
  elseif kind == 'string' then content = {redis.call('GET', key)}
  elseif kind == 'stream' then
    content = redis.call('XRANGE', key, ARGV[i], '+')
    first = redis.call('XRANGE', key, '-', '+', 'COUNT', 1)[1]
  end
  found[i] = {kind, content, first and first[1] or false}
end
return found
""")

# The cell's keys are followed by those that replace them. ARGV: the cell's setup token ('' for none), the
# one that it gets, and how many of the new keys there should be.
SWAP_IN = Script("""#!lua flags=allow-oom
local count, setup = #KEYS / 2, redis.call('HGET', KEYS[1], 'setup') or ''
if setup == ARGV[2] then return 1 end
if setup ~= ARGV[1] or redis.call('EXISTS', unpack(KEYS, count + 1)) ~= tonumber(ARGV[3]) then return 0 end
for i = 1, count do
  redis.call('UNLINK', KEYS[i])
  if redis.call('EXISTS', KEYS[count + i]) == 1 then
    redis.call('RENAME', KEYS[count + i], KEYS[i])
    redis.call('PERSIST', KEYS[i])
  end
end
return 1
""")
