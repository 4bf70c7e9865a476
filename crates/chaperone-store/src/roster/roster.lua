-- `entries` maps "<kind>:<key>" to JSON, and "generation" to a number that rises with each change.
-- Its "founded" names this roster, and its "beat" counts the seconds in which a node has polled. By
-- these a node can tell that Redis has begun anew, or has gone back to an older copy.
-- `changed` lists the fields of the latest changes, newest first.
local entries, by_expiry, changed = next_key(), next_key(), next_key()

-- The version of all that is kept in Redis. A build that raises it says so in this very place.
local FORMAT = 1
local format = tonumber(redis.call('HGET', entries, 'format')) or FORMAT
if format > FORMAT then return redis.error_reply('NEWERFORMAT ' .. format) end

local DAY = 86400000
local LIFE = 400 * DAY
local REMEMBERED, SWEPT = 1000, 100

local function renew()
  for _, key in ipairs(KEYS) do keep_until(key, now + LIFE) end
end

local function note_change(field)
  -- Starting from the time means that a roster which was lost never repeats a generation.
  redis.call('HSETNX', entries, 'generation', whole(real_micros))
  redis.call('HINCRBY', entries, 'generation', 1)
  redis.call('LPUSH', changed, field)
  redis.call('LTRIM', changed, 0, REMEMBERED - 1)
  renew()
end

local function remove(field)
  redis.call('HDEL', entries, field)
  redis.call('ZREM', by_expiry, field)
  note_change(field)
end

local function is_present(field)
  local expires = redis.call('ZSCORE', by_expiry, field)
  return redis.call('HEXISTS', entries, field) == 1 and (not expires or tonumber(expires) > now)
end

-- Enters each row, or strikes it if it has no JSON. Says whether the last had an entry before.
function commands.write()
  local present = false
  for field in next_text do
    local json, only_if_absent, expires = next_text(), next_text() == '1', next_text()
    present = is_present(field)
    if json == '' then
      if present then remove(field) end
    elseif not (present and only_if_absent) then
      redis.call('HSET', entries, field, json)
      if expires ~= '' then redis.call('ZADD', by_expiry, expires, field) end
      note_change(field)
    end
  end
  return present and 1 or 0
end

-- The write also shows a node, from its first poll on, that it has not reached a replica.
local function beat_on(beat, beat_at, is_first)
  local is_due = math.abs(real_micros - beat_at) >= 1000000
  if not (is_due or is_first) then return beat end
  local next_beat, at = beat, beat_at
  if is_due then next_beat, at = beat + 1, real_micros end
  local written = redis.pcall('HSET', entries, 'beat', whole(next_beat), 'beat-at', whole(at))
  if type(written) ~= 'table' then
    if redis.call('PTTL', entries) < LIFE - DAY then renew() end
    return next_beat
  end
  -- A Redis that is full can still tell of a freeze.
  if string.find(written.err, 'OOM', 1, true) then return beat end
  error(written)
end

function commands.changes()
  local held, known, least_beat = next_number(), next_text(), next_number()
  for _, field in ipairs(redis.call('ZRANGEBYSCORE', by_expiry, 0, whole(now), 'LIMIT', 0, SWEPT)) do
    remove(field)
  end
  local head = redis.call('HMGET', entries, 'founded', 'founded-at', 'generation', 'beat', 'beat-at')
  local founded, founded_at = head[1] or whole(real_micros), head[2] or whole(now)
  if not head[1] then
    redis.call('HSET', entries, 'format', FORMAT, 'founded', founded, 'founded-at', founded_at)
  end
  local generation = tonumber(head[3] or 0)
  local beat = beat_on(tonumber(head[4] or 0), tonumber(head[5] or 0), held < 0)

  local rows = {}
  local function reply(is_whole)
    return { whole(real_micros), founded, founded_at, generation, beat, is_whole, rows }
  end
  local behind = generation - held
  if founded == known and beat >= least_beat then
    if behind == 0 then return reply(0) end
    if held > 0 and behind > 0 and behind <= redis.call('LLEN', changed) then
      for index, field in ipairs(redis.call('LRANGE', changed, 0, behind - 1)) do
        rows[index] = { field, redis.call('HGET', entries, field) }
      end
      return reply(0)
    end
  end
  local all = redis.call('HGETALL', entries)
  for index = 1, #all, 2 do
    rows[#rows + 1] = { all[index], all[index + 1] }
  end
  return reply(1)
end
