local by_version, by_expiry, last_version, record = next_key(), next_key(), next_key(), next_key()
local key = next_text()

local PAGE, PAGE_BYTES = 200, 1048576

local function live_version(name)
  local fields = redis.call('HMGET', name, 'version', 'expires')
  return fields[1] and tonumber(fields[2]) > now and fields[1]
end

local function unlist(...)
  redis.call('ZREM', by_version, ...)
  redis.call('ZREM', by_expiry, ...)
end

function commands.get()
  local version = live_version(record)
  return version and { version, redis.call('HGET', record, 'value') }
end

function commands.put()
  local value, expires, expect = next_text(), next_number(), next_text()
  if (live_version(record) or '') ~= expect then return 0 end

  -- Starting from the time keeps versions rising even after the whole table has expired.
  redis.call('SETNX', last_version, whole(real_micros))
  local version = whole(redis.call('INCR', last_version))

  local expired = redis.call('ZRANGEBYSCORE', by_expiry, 0, whole(now), 'LIMIT', 0, PAGE)
  if #expired > 0 then unlist(unpack(expired)) end

  redis.call('UNLINK', record)
  redis.call('HSET', record, 'version', version, 'expires', whole(expires), 'value', value)
  redis.call('ZADD', by_version, version, key)
  redis.call('ZADD', by_expiry, whole(expires), key)
  for _, name in ipairs(KEYS) do keep_until(name, expires) end
  return 1
end

function commands.delete()
  redis.call('UNLINK', record)
  unlist(key)
end

-- Here `key` is empty, so `record` is the prefix of every record of the table. The answer begins
-- with the version that the next page lies below, or 0 at the end.
function commands.list()
  local below, wanted = next_text(), math.min(next_number(), PAGE)
  local listed = redis.call(
    'ZREVRANGEBYSCORE', by_version, '(' .. below, 0, 'WITHSCORES', 'LIMIT', 0, wanted)
  local page, bytes, reached = {}, 0, 0
  for index = 1, #listed, 2 do
    local name = record .. listed[index]
    local version = live_version(name)
    if version then
      local value = redis.call('HGET', name, 'value')
      page[#page + 1] = { listed[index], version, value }
      bytes = bytes + #value
    end
    reached = tonumber(listed[index + 1])
    if bytes >= PAGE_BYTES then break end
  end
  return { reached, page }
end
