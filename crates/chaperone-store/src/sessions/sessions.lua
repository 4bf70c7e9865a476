-- A session is one hash, so it expires whole. Its log is the fields numbered `first` to `last`, and
-- entry `first` stands for all that came before it. `life` names the log: a node that has read an
-- earlier one under this key must not read on in this one.

-- The agent's witness counts the writes to all of its sessions. See witness.rs.
local witness, writes_seen = next_key(), next_number()
local key = next_key()

-- A witness that should be there and is not, or has counted too little, notes the time of the loss.
local function testify(is_expected, deadline)
  local fields = redis.call('HMGET', witness, 'writes', 'lost-at')
  local writes, lost_at = tonumber(fields[1]), tonumber(fields[2]) or 0
  if writes and writes >= writes_seen then return writes, lost_at end
  if writes or is_expected then lost_at = now end
  -- Starting from the time puts the count above any that a node remembers.
  writes = math.max(real_micros, writes_seen)
  redis.call('HSET', witness, 'writes', whole(writes), 'lost-at', whole(lost_at))
  keep_until(witness, deadline)
  return writes, lost_at
end

function commands.appoint()
  local is_expected, deadline = next_text() == '1', next_number()
  local writes, lost_at = testify(is_expected, deadline)
  keep_until(witness, deadline)
  return {writes, lost_at}
end

local function head()
  local fields = redis.call('HMGET', key, 'life', 'first', 'last', 'expires', 'marked')
  if fields[1] and tonumber(fields[4]) > now then
    return fields[1], tonumber(fields[2]), tonumber(fields[3]), tonumber(fields[5]) or 0
  end
  if fields[1] then redis.call('UNLINK', key) end
  return '0', 1, 0, 0
end

-- Appends an entry, unless it is empty, and gives the entries before it that the node has not read.
-- The reply is false if the log that the node was reading is gone.
local function sync(is_mark)
  local known, seen, new_life = next_text(), next_number(), next_text()
  local idle, limit, entry = next_number(), next_number(), next_text()
  local writes, lost_at = testify(true, now + 3 * idle)
  local life, first, last, marked = head()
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
  local appends = entry ~= '' and not (is_mark and marked > seen)
  if appends then
    if life == '0' then life = new_life end
    last = last + 1
    redis.call('HSET', key, 'life', life, 'first', whole(first), 'last', whole(last),
      whole(last), entry)
    writes = redis.call('HINCRBY', witness, 'writes', 1)
    if is_mark then redis.call('HSET', key, 'marked', whole(last)) end
    -- Only one node is told to compact.
    overgrown = not is_mark and redis.call('HINCRBY', key, 'growth', #entry) > limit
    if overgrown then redis.call('HSET', key, 'growth', 0) end
  end
  if life ~= '0' then
    redis.call('HSET', key, 'expires', whole(now + idle))
    keep_until(key, now + idle)
  end
  return {life, last, from_start and 1 or 0, appends and 1 or 0, overgrown and 1 or 0, unread,
    {writes, lost_at}}
end

function commands.sync()
  return sync(false)
end

-- The same, but it appends only if the node has read every entry that this command has appended.
function commands.mark()
  return sync(true)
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

-- Replaces the whole log with one entry under a new number, so every node drops its own copy.
function commands.replace()
  local known, seen, entry = next_text(), next_number(), next_text()
  local life, first, last = head()
  if life == '0' or known ~= life or seen ~= last then return 0 end
  redis.call('HSET', key, 'first', whole(last + 1), 'last', whole(last + 1), whole(last + 1), entry)
  for number = first, last do
    redis.call('HDEL', key, whole(number))
  end
  return 1
end
