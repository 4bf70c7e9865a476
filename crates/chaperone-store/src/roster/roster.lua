-- `entries` maps "<kind>:<key>" to JSON, and "generation" to a number that rises with each change.
-- `changed` lists the fields of the latest changes, newest first.
local entries, by_expiry, changed = next_key(), next_key(), next_key()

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

function commands.enter()
  local field, json = next_text(), next_text()
  local only_if_absent, expires = next_text() == '1', next_text()
  local present = is_present(field)
  if not (present and only_if_absent) then
    redis.call('HSET', entries, field, json)
    if expires then redis.call('ZADD', by_expiry, expires, field) end
    note_change(field)
  end
  return present and 1 or 0
end

function commands.strike()
  local field = next_text()
  if not is_present(field) then return 0 end
  remove(field)
  return 1
end

function commands.changes()
  local held = next_number()
  for _, field in ipairs(redis.call('ZRANGEBYSCORE', by_expiry, 0, whole(now), 'LIMIT', 0, SWEPT)) do
    remove(field)
  end
  local life = redis.call('PTTL', entries)
  if life >= 0 and life < LIFE - DAY then renew() end

  local generation = tonumber(redis.call('HGET', entries, 'generation') or 0)
  local behind, rows = generation - held, {}
  if behind == 0 then return { generation, 0, rows } end
  if held > 0 and behind > 0 and behind <= redis.call('LLEN', changed) then
    for index, field in ipairs(redis.call('LRANGE', changed, 0, behind - 1)) do
      rows[index] = { field, redis.call('HGET', entries, field) }
    end
    return { generation, 0, rows }
  end
  local all = redis.call('HGETALL', entries)
  for index = 1, #all, 2 do
    rows[#rows + 1] = { all[index], all[index + 1] }
  end
  return { generation, 1, rows }
end
