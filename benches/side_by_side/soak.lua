-- For wrk: REST calls, chat calls, streams and refused calls in turn, with a new session every 20.
-- Arguments: key, REST body, prompt (percent-encoded), chat body, body of a chat that streams.

local key, prompt, kinds
local call = 0
local threads = {}
refused, failures = 0, 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  key, prompt = args[1], args[3]
  local rest, chat = { "/refunds", args[2] }, { "/v1/chat/completions", args[4] }
  kinds = {
    rest, chat, rest, { chat[1], args[5], stream = "yes" }, rest, chat, rest,
    { rest[1], (args[2]:gsub("49%.95", "5000")) },
    { "/unknown/@CALL@", args[2] },
    { rest[1], args[2], key = "wrong-@CALL@" },
  }
end

-- At most 2,000 calls a second, so that a long run does not fill the disk.
function delay()
  return 8
end

function request()
  call = call + 1
  local kind = kinds[call % #kinds + 1]
  local numbers = { CALL = call, SESSION = math.floor(call / 20) }
  local function fill(text)
    return (text:gsub("@(%u+)@", numbers))
  end
  return wrk.format("POST", fill(kind[1]), {
    ["Authorization"] = "Bearer " .. fill(kind.key or key),
    ["Content-Type"] = "application/json",
    ["X-Session-ID"] = "session-" .. numbers.SESSION,
    ["X-User-Prompt"] = fill(prompt),
    ["X-Stream"] = kind.stream,
  }, fill(kind[2]))
end

-- wrk does not say which request an answer is to, so a planned refusal is known by its control.
function response(status, _, answer)
  local control = status ~= 200 and answer:match('"blocked_by":"([%w_]+)"')
  if status == 401 or (status == 403 and (control == "parameter_guards" or control == "schema_validation")) then
    refused = refused + 1
  elseif status ~= 200 then
    if failures == 0 then
      io.stderr:write(status, " ", answer, "\n")
    end
    failures = failures + 1
  end
end

function done(summary)
  local errors, thread = summary.errors, threads[1]
  local failed = errors.connect + errors.read + errors.write + errors.timeout
  print(summary.requests, thread:get("refused"), failed + thread:get("failures"))
end
