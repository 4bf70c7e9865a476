-- Each entry of the stream has one field: the name of the node, with its post.
local stream, node = next_key(), next_text()

function commands.post()
  local length, kept = next_text(), next_number()
  for post in next_text do
    redis.call('XADD', stream, 'MAXLEN', '~', length, '*', node, post)
  end
  redis.call('XTRIM', stream, 'MINID', whole(real_micros / 1000 - kept))
  keep_until(stream, now + kept)
end

local function read(command, to)
  local from, count = next_text(), next_text()
  local page = {}
  for index, entry in ipairs(redis.call(command, stream, from, to, 'COUNT', count)) do
    local at, number = string.match(entry[1], '^(%d+)-(%d+)$')
    local author, post = unpack(entry[2])
    page[index] = { at, number, author == node and '' or post }
  end
  return page
end

function commands.after()
  return read('XRANGE', '+')
end

function commands.before()
  return read('XREVRANGE', '-')
end
