-- For wrk: POSTs that all differ, in sessions.
-- Arguments: key, body, prompt (percent-encoded, may be empty), number of the first call, calls in a
-- session, and any further headers.

local key, body, prompt, call, per_session
local headers = { ["Content-Type"] = "application/json" }
local threads = {}
failures = 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  key, body, prompt, call = args[1], args[2], args[3], tonumber(args[4])
  per_session = tonumber(args[5])
  headers["Authorization"] = "Bearer " .. key
  for at = 6, #args do
    local name, value = args[at]:match("^(.-): (.*)$")
    headers[name] = value
  end
end

function request()
  call = call + 1
  local numbers = { CALL = call, SESSION = math.floor(call / per_session) }
  local function fill(text)
    return (text:gsub("@(%u+)@", numbers))
  end
  headers["X-Session-ID"] = "session-" .. numbers.SESSION
  headers["X-User-Prompt"] = prompt ~= "" and fill(prompt) or nil
  return wrk.format("POST", nil, headers, fill(body))
end

function response(status, _, answer)
  if status ~= 200 then
    if failures == 0 then
      io.stderr:write(status, " ", answer or "", "\n")
    end
    failures = failures + 1
  end
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.timeout
  for _, thread in ipairs(threads) do
    failed = failed + thread:get("failures")
  end
  print(summary.requests, failed, latency:percentile(50), latency:percentile(99))
end
