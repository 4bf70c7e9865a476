-- Stands before every script. ARGV begins with a command's name, and then the time of a manual
-- clock or nothing. A script adds functions to `commands`, and the one that is named is run.

local commands = {}

-- Redis's own clock, so that the nodes' clocks need not agree.
local time = redis.call('TIME')
local real_micros = time[1] * 1000000 + time[2]
local now = tonumber(ARGV[2]) or math.floor(real_micros / 1000)

local keys_taken, args_taken = 0, 2

local function next_key()
  keys_taken = keys_taken + 1
  return KEYS[keys_taken]
end

local function next_text()
  args_taken = args_taken + 1
  return ARGV[args_taken]
end

local function next_number()
  return tonumber(next_text())
end

-- Lua's own conversion keeps only 14 digits.
local function whole(number)
  return string.format('%.0f', number)
end

-- Lengthens a key's life, and never shortens it.
local function keep_until(key, deadline)
  local life = math.min(math.max(deadline - now, 1), 2 ^ 43)
  -- Redis expires keys in real time, which goes on while a manual clock stands still.
  if ARGV[2] ~= '' then life = life + 3600000 end
  if redis.call('PTTL', key) < life then redis.call('PEXPIRE', key, whole(life)) end
end

