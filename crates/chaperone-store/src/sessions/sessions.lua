-- A session is one hash, so it expires whole. Its log is the fields numbered `first` to `last`, and
-- entry `first` stands for all that came before it. `life` names the log: a node that has read an
-- earlier one under this key must not read on in this one.

local key = next_key()

local function head()
  local fields = redis.call('HMGET', key, 'life', 'first', 'last', 'expires')
  if fields[1] and tonumber(fields[4]) > now then
    return fields[1], tonumber(fields[2]), tonumber(fields[3])
  end
  if fields[1] then redis.call('UNLINK', key) end
  return '0', 1, 0
end

-- Appends an entry, unless it is empty, and gives the entries before it that the node has not read.
-- The reply is false if the log that the node was reading is gone.
function commands.sync()
  local known, seen, new_life = next_text(), next_number(), next_text()
  local idle, limit, entry = next_number(), next_number(), next_text()
  local life, first, last = head()
  if known == life and seen > last then
    -- Redis has gone back to an older copy, so its numbers will be used again.
    redis.call('HSET', key, 'life', new_life)
    return false
  end
  if known ~= life and known ~= '0' then return false end

  local from_start = seen < first
  local unread = {}
  for number = math.max(seen + 1, first), last do
    unread[#unread + 1] = redis.call('HGET', key, whole(number))
  end

  local overgrown = false
  if entry ~= '' then
    if life == '0' then life = new_life end
    last = last + 1
    redis.call('HSET', key, 'life', life, 'first', whole(first), 'last', whole(last),
      whole(last), entry)
    -- Only one node is told to compact.
    overgrown = redis.call('HINCRBY', key, 'growth', #entry) > limit
    if overgrown then redis.call('HSET', key, 'growth', 0) end
  end
  if life ~= '0' then
    redis.call('HSET', key, 'expires', whole(now + idle))
    keep_until(key, now + idle)
  end
  return {life, last, from_start and 1 or 0, overgrown and 1 or 0, unread}
end

-- Replaces the entries up to `upto` with one.
function commands.compact()
  local known, upto, entry = next_text(), next_number(), next_text()
  local life, first, last = head()
  if known ~= life or upto < first or upto > last then return 0 end
  redis.call('HSET', key, 'first', whole(upto), whole(upto), entry)
  for number = first, upto - 1 do
    redis.call('HDEL', key, whole(number))
  end
  return 1
end
