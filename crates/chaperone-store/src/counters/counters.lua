-- A counter is one sorted set, so Redis cannot expire or evict half of it. Its first member is
-- the total, with score -1. The rest are "<time>:<amount>", scored by time, each above zero.

local EXACT = 2 ^ 53
local PAGE = 500

local function read_hit(member)
  local at, amount = string.match(member, '^(%d+):(%d+)$')
  return tonumber(at), tonumber(amount)
end

local function set_total(counter, total)
  -- A total that has been too large to be exact is counted again, so that no error stays in it.
  if counter.total >= EXACT and total < EXACT then
    total = 0
    for _, member in ipairs(redis.call('ZRANGEBYSCORE', counter.key, 0, '+inf')) do
      total = total + select(2, read_hit(member))
    end
  end
  local member = whole(total)
  if member ~= counter.member then
    redis.call('ZADD', counter.key, -1, member)
    if counter.member then redis.call('ZREM', counter.key, counter.member) end
  end
  counter.total, counter.member = total, member
end

local function drop_expired(counter)
  local total, last = counter.total, whole(now - counter.window)
  repeat
    local old = redis.call('ZRANGEBYSCORE', counter.key, 0, last, 'LIMIT', 0, PAGE)
    for _, member in ipairs(old) do
      total = total - select(2, read_hit(member))
    end
    if #old > 0 then redis.call('ZREMRANGEBYRANK', counter.key, 1, #old) end
  until #old < PAGE
  set_total(counter, total)
end

-- Takes the next key and its window.
local opened = {}
local function next_counter()
  local key, window = next_key(), next_number()
  if not opened[key] then
    local first = redis.call('ZRANGE', key, 0, 1)
    opened[key] = { key = key, window = window, member = first[1], total = tonumber(first[1] or 0) }
    if first[2] and read_hit(first[2]) + window <= now then drop_expired(opened[key]) end
  end
  return opened[key]
end

local function adjust(counter, at, minus, plus)
  if at + counter.window <= now then return end
  local time = whole(at)
  local member = redis.call('ZRANGEBYSCORE', counter.key, time, time)[1]
  local held = member and select(2, read_hit(member)) or 0
  local amount = math.max(held - minus, 0) + plus
  if amount == held then return end
  if amount > 0 then redis.call('ZADD', counter.key, time, time .. ':' .. whole(amount)) end
  if member then redis.call('ZREM', counter.key, member) end
  set_total(counter, counter.total - held + amount)
  keep_until(counter.key, at + counter.window)
end

-- When `excess` will have left the window. Past `max_scan` hits, each further one counts as 1.
local function frees_at(counter, excess, max_scan)
  local rank, page = 1, 4
  while rank <= max_scan do
    local last = math.min(rank + page - 1, max_scan)
    for _, member in ipairs(redis.call('ZRANGE', counter.key, rank, last)) do
      local at, amount = read_hit(member)
      excess = excess - amount
      if excess <= 0 then return at + counter.window end
    end
    rank, page = last + 1, page * 4
  end
  rank = math.min(max_scan + excess, redis.call('ZCARD', counter.key) - 1)
  local at = read_hit(redis.call('ZRANGE', counter.key, rank, rank)[1])
  return (at or now) + counter.window
end

function commands.admit()
  local max_scan, claims = next_number(), next_number()
  local refused, wait, used = 0, 0, {}
  for claim = 1, claims do
    local counter = next_counter()
    local room = next_number()
    used[claim] = whole(counter.total)
    if counter.total > room then
      if refused == 0 then refused = claim end
      local fits_at = now + counter.window
      if room >= 0 then fits_at = frees_at(counter, counter.total - room, max_scan) end
      wait = math.max(wait, fits_at - now)
    end
  end
  if refused == 0 then
    for _ = claims + 1, #KEYS do
      local counter = next_counter()
      adjust(counter, now, 0, next_number())
    end
  end
  return { now, refused, wait, used }
end

function commands.settle()
  local at = next_number()
  for _ = 1, #KEYS do
    local counter = next_counter()
    local reserved, actual = next_number(), next_number()
    adjust(counter, at, reserved, actual)
  end
end

function commands.used()
  return whole(next_counter().total)
end

function commands.reset()
  redis.call('UNLINK', next_key())
end
