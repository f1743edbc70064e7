"""The Lua scripts. Each is atomic, and is safe to send again after its reply was lost."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from slotwise_service.store.keys import CellKeys


class Script:
    """A script with named inputs.

    In the body, the key `head` is the variable `head_key`, and each named argument is a variable. Further
    arguments, which the comments below call "the rest", start at ARGV[rest].
    """

    def __init__(self, keys: Sequence[str], arguments: str, body: str, flags: str = "") -> None:
        self._names, self.writes = tuple(arguments.split()), flags != "no-writes"
        lines = [f"#!lua flags={flags}" if flags else "#!lua", f"local rest = {len(self._names) + 1}"]
        lines += [f"local {name}_key = KEYS[{place}]" for place, name in enumerate(keys, 1)]
        lines += [f"local {name} = ARGV[{place}]" for place, name in enumerate(self._names, 1)]
        self.text = "\n".join([*lines, body])
        self.sha = hashlib.sha1(self.text.encode()).hexdigest()

    def __call__(self, keys: Sequence[str], *rest: Any, **named: Any) -> "Call":
        return Call(self, (len(keys), *keys, *map(named.__getitem__, self._names), *rest))


class Call(NamedTuple):
    """A script with what follows it in EVAL: the number of keys, the keys and the arguments."""

    script: Script
    words: tuple[Any, ...]


# fmt: off
_CELL = CellKeys._fields
_NOW = "local time = redis.call('TIME') local now = time[1] * 1000 + math.floor(time[2] / 1000)"

# The rest are the head's fields to read. Returns those, the arms if the caller's setup is out of date, the
# plan if that or its version is, the departed arms and the memory. Format 1 kept the memory in the head,
# where it stays until the cell's next slot.
READ = Script(_CELL, "setup plan_version", """
local head = redis.call('HMGET', head_key, 'setup', 'plan_version', unpack(ARGV, rest))
if not head[1] then return false end
local arms, plan = false, false
if head[1] ~= setup then arms = redis.call('HGETALL', arms_key) end
if arms or head[2] ~= plan_version then plan = redis.call('HGET', head_key, 'plan') end
local memory = redis.call('HGET', head_key, 'memory') or redis.call('GET', memory_key)
return {head, arms, plan, redis.call('SMEMBERS', departed_key), memory}
""", "no-writes")

# Runs the commands in ARGV from `at` on, each as its name, its key's number, its argument count and its
# arguments. Two are our own. RELEASE lowers a model's count of arms, and drops the model at zero. NOTE
# takes a ring's length and some notes, and adds each to that ring under the cell's next number.
_APPLY = """
local function apply(at)
  while at <= #ARGV do
    local command, key, first = ARGV[at], KEYS[tonumber(ARGV[at + 1])], at + 3
    at = first + tonumber(ARGV[at + 2])
    if command == 'RELEASE' then
      if redis.call('HINCRBY', key, ARGV[first], '-' .. ARGV[first + 1]) == 0 then
        redis.call('HDEL', key, ARGV[first])
        redis.call('HDEL', models_key, ARGV[first])
      end
    elseif command == 'NOTE' then
      local number = redis.call('HINCRBY', head_key, 'notes', at - first - 1) - (at - 1)
      for place = first + 1, at - 1 do
        redis.call('XADD', key, 'MAXLEN', ARGV[first], number + place .. '-1', 'note', ARGV[place])
      end
    else
      redis.call(command, key, unpack(ARGV, first, at - 1))
    end
  end
end
"""

# `setup` is the token that the change was worked out from, or '' for a new cell. The rest are commands.
_CHANGE = _APPLY + """
if redis.call('LPOS', receipts_key, receipt) then return 1 end
if (redis.call('HGET', head_key, 'setup') or '') ~= setup then return 0 end
apply(rest)
redis.call('LPUSH', receipts_key, receipt)
redis.call('LTRIM', receipts_key, 0, 999)
return 1
"""
CHANGE = Script(_CELL, "setup receipt", _CHANGE)
REMOVAL = Script(_CELL, "setup receipt", _CHANGE, "allow-oom")  # see `Change.allow_on_full_store`

# A cell that was made again since `epoch` is left alone. It runs on a full store too, to make room there.
DELETE = Script(_CELL, "epoch", """
if redis.call('HGET', head_key, 'epoch') == epoch then redis.call('UNLINK', unpack(KEYS)) end
""", "allow-oom")

# The rest are `entry_length` names and values of the log entry, then the commands of the slot's joins and
# expiries. A large memory waits in the staged key, since Lua hashes every byte of an argument. The entry is
# written first, as only it can be refused. Returns 0 if the slot is refused, and else 1, plus NEWER_PLAN if
# there is one that is not binding yet, plus ROUND_DUE if the worker's next round is due with this slot.
NEWER_PLAN, ROUND_DUE = 2, 4
_OF_A_SLOT = """
old_revision plan_version revision slot slots memory point trend_length log_length filled time_now
entry_length
"""
COMMIT_SLOT = Script((*_CELL, "staged"), _OF_A_SLOT, _APPLY + f"""
local id, outcome = slot .. '-1', 1
local head = redis.call('HMGET', head_key, 'revision', 'plan_version', 'binding_at', 'memory', 'refresh_at')
local stored_revision, stored_version, binding_at, old_memory, refresh_at = unpack(head)
if stored_version ~= plan_version then
  {_NOW}
  outcome = now < (tonumber(binding_at) or 0) and 1 + {NEWER_PLAN} or 0
end
if stored_revision ~= old_revision or outcome == 0 then
  if staged_key then redis.call('UNLINK', staged_key) end
  local entry = redis.call('XRANGE', log_key, id, id)[1]
  return entry and entry[2][2] == revision and 1 or 0
end
if staged_key and redis.call('EXISTS', staged_key) == 0 then return 0 end
local commands = rest + entry_length
redis.call('XADD', log_key, 'MAXLEN', log_length, id, 'revision', revision, unpack(ARGV, rest, commands - 1))
if staged_key then
  redis.call('RENAME', staged_key, memory_key)
  redis.call('PERSIST', memory_key)
else
  redis.call('SET', memory_key, memory)
end
if old_memory then redis.call('HDEL', head_key, 'memory') end
redis.call('DEL', departed_key)
apply(commands)
redis.call('HSET', head_key, 'revision', revision, 'last_slot', slot, 'slots', slots, 'log_filled', filled,
  'reported_at', time_now)
if point ~= '' then
  redis.call('RPUSH', trend_key, point)
  redis.call('LTRIM', trend_key, -tonumber(trend_length), -1)
end
return outcome + (refresh_at == slots and {ROUND_DUE} or 0)
""")

# A holder that asks again stays as it is. Returns 0 if another's lease still runs.
TAKE_HOLD = Script(["head", "hold"], "holder revision ms", """
local head = redis.call('HMGET', head_key, 'epoch', 'holder')
if not head[1] then return 1 end
if head[2] ~= holder then
  if head[2] and redis.call('EXISTS', hold_key) == 1 then return 0 end
  redis.call('HSET', head_key, 'holder', holder, 'holder_dropped', 0, 'holder_notes', 0, 'revision', revision)
end
redis.call('SET', hold_key, '', 'PX', ms)
return 1
""")

# Unless `forced` is '1', it returns 0 while that holder's lease runs.
END_HOLD = Script(["head", "hold"], "holder revision forced", """
if redis.call('HGET', head_key, 'holder') ~= holder then return 1 end
if forced ~= '1' and redis.call('EXISTS', hold_key) == 1 then return 0 end
redis.call('DEL', hold_key)
redis.call('HDEL', head_key, 'holder')
redis.call('HSET', head_key, 'revision', revision)
return 1
""", "allow-oom")

# The rest are commands. Returns 0 if the cell has changed, as it has if the holder lost it.
COMMIT_BATCH = Script((*_CELL, "hold"), "holder old_revision ms", _APPLY + """
local head = redis.call('HMGET', head_key, 'holder', 'revision')
if head[1] ~= holder or head[2] ~= old_revision then return 0 end
apply(rest)
redis.call('SET', hold_key, '', 'PX', ms)
return 1
""")

# Writes one part of a batch that comes in several requests. The first part starts a new batch.
ADD_PART = Script(["head", "hold", "upload"], "holder ms offset part upload_ms", """
if redis.call('HGET', head_key, 'holder') ~= holder then return 0 end
if offset == '0' then redis.call('UNLINK', upload_key) end
redis.call('SETRANGE', upload_key, offset, part)
redis.call('PEXPIRE', upload_key, upload_ms)
redis.call('SET', hold_key, '', 'PX', ms)
return 1
""")

# `epoch` and `turn` are as the worker read them, and the rest are commands. Any `plan` is kept under its
# `version`, and also goes live unless `grace_ms` is empty.
END_ROUND = Script(_CELL, "epoch turn version plan grace_ms", _APPLY + f"""
local head = redis.call('HMGET', head_key, 'epoch', 'turn', 'newest_plan', 'plan_version')
if head[1] ~= epoch or (head[2] or '0') ~= turn then return 0 end
if plan ~= '' then
  -- A live plan from before the register is not among the kept ones yet.
  if (head[3] or '0') == '0' and head[4] ~= '0' then
    redis.call('HSET', plans_key, head[4], redis.call('HGET', head_key, 'plan'))
  end
  redis.call('HSET', plans_key, version, plan)
end
if grace_ms ~= '' then
  {_NOW}
  redis.call('HSET', head_key, 'plan', plan, 'binding_at', string.format('%.0f', now + grace_ms))
end
apply(rest)
redis.call('HINCRBY', head_key, 'turn', 1)
return 1
""")

# Makes `version` live, and holds it unless `pinned` is 0, when it must still be the newest accepted one. The
# new tokens make every process load it for its next slot, and stop any change that did not know of the pin.
# The rest are commands.
PIN = Script(_CELL, "setup new_token version pinned made_at", _APPLY + """
local head = redis.call('HMGET', head_key, 'setup', 'plan_version', 'accepted_plan')
if head[1] == new_token then return 1 end
if head[1] ~= setup or (pinned == '0' and (head[3] or '0') ~= '0' and head[3] ~= version) then return 0 end
if head[2] ~= version then
  local plan = redis.call('HGET', plans_key, version)
  if not plan then return 0 end
  redis.call('HSET', head_key, 'plan', plan, 'plan_version', version, 'planned_at', made_at)
end
redis.call('HSET', head_key, 'pinned', pinned, 'setup', new_token, 'revision', new_token)
redis.call('HDEL', head_key, 'binding_at')
apply(rest)
redis.call('HINCRBY', head_key, 'turn', 1)
return 1
""")

# With 0 ms, the worker gives the lease up.
LEASE = Script(["lease"], "worker ms", """
if (redis.call('GET', lease_key) or worker) ~= worker then return 0 end
if ms == '0' then redis.call('DEL', lease_key) else redis.call('SET', lease_key, worker, 'PX', ms) end
return 1
""")

# The workers are kept by when they were last heard of, on the store's clock.
ROLL_CALL = Script(["workers"], "silent_seconds worker", """
local now = tonumber(redis.call('TIME')[1])
redis.call('ZADD', workers_key, now, worker)
return redis.call('ZREMRANGEBYSCORE', workers_key, '-inf', '(' .. now - silent_seconds)
""", "allow-oom")
HEAD_COUNT = Script(["workers"], "silent_seconds", """
return redis.call('ZCOUNT', workers_key, redis.call('TIME')[1] - silent_seconds, '+inf')
""", "no-writes")

# A write that is as small as can be, and that the store refuses whenever it would refuse a slot.
_PROBE = "return redis.call('SET', probe_key, '', 'PX', 1000)"
PROBE = Script(["probe"], "", _PROBE)

# The same write, for WAIT to wait on. A full store takes it, so that a deletion there can be confirmed.
REPLICA_PROBE = Script(["probe"], "", _PROBE, "allow-oom")

# It writes nothing, but is refused by a store whose last write did not reach its disk.
COULD_WRITE = Script([], "", "return 1", "allow-oom")

# The rest say for each key where to read on from, if it is a stream. Returns each key's type and content, and
# for a stream also the id of its first entry.
DUMP = Script([], "", """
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
""", "no-writes")

# The cell's keys are followed by those that replace them, of which `staged` should be there. `old_setup` is
# '' where there was no cell.
SWAP_IN = Script(["head"], "old_setup new_setup staged", """
local count, setup = #KEYS / 2, redis.call('HGET', head_key, 'setup') or ''
if setup == new_setup then return 1 end
if setup ~= old_setup or redis.call('EXISTS', unpack(KEYS, count + 1)) ~= tonumber(staged) then return 0 end
for i = 1, count do
  redis.call('UNLINK', KEYS[i])
  if redis.call('EXISTS', KEYS[count + i]) == 1 then
    redis.call('RENAME', KEYS[count + i], KEYS[i])
    redis.call('PERSIST', KEYS[i])
  end
end
return 1
""", "allow-oom")
# fmt: on
