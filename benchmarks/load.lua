-- Arguments: a mode, the texts that every reply must hold (separated by "|"), then the mode's own.
local mode, expected, fixed, patients, first_s, rounds, values, admin, bulk_size
local sent = 0
good, bad = 0, 0
local threads = {}

function setup(thread) table.insert(threads, thread) end

function init(args)
  mode, expected = args[1], {}
  for text in args[2]:gmatch("[^|]+") do table.insert(expected, text) end
  if mode == "get" then
    fixed = wrk.format("GET")
  elseif mode == "post" then
    fixed = wrk.format("POST", nil, {["Content-Type"] = "application/json"}, io.open(args[3]):read("*a"))
  else
    patients, first_s, values = tonumber(args[3]), tonumber(args[4]), {}
    -- One line for each template patient: the values of its coming minutes.
    for line in io.lines(args[5]) do
      local row = {}
      for value in line:gmatch("%S+") do table.insert(row, value) end
      table.insert(values, row)
    end
    rounds, admin, bulk_size = #values[1], args[6], tonumber(args[7] or 0)
  end
end

-- The next patient's number, and the fields of their reading.
local function next_reading()
  -- Past the last round a reading is a duplicate, which fails the check and so the run.
  local patient, round = sent % patients, math.min(math.floor(sent / patients), rounds - 1)
  sent = sent + 1
  return patient, '"time":"' .. os.date("!%Y-%m-%dT%H:%M:%SZ", first_s + 60 * round)
    .. '","value":' .. values[patient % #values + 1][round + 1]
end

local function message(start, token, body)
  local head = start .. " HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer " .. token .. "\r\n"
  if not body then return head .. "\r\n" end
  return head .. "Content-Type: application/json\r\nContent-Length: " .. #body .. "\r\n\r\n" .. body
end

function request()
  if fixed then return fixed end
  if mode == "polls" then
    local patient = sent % patients
    sent = sent + 1
    return message("GET /v1/patients/p" .. patient .. "/forecast", "token-" .. patient)
  elseif mode == "bulk" then
    local readings = {}
    for i = 1, bulk_size do readings[i] = string.format('{"patient":"p%d",%s}', next_reading()) end
    return message("POST /v1/readings", admin, "[" .. table.concat(readings, ",") .. "]")
  end
  local patient, fields = next_reading()
  return message("POST /v1/patients/p" .. patient .. "/readings", "token-" .. patient, "{" .. fields .. "}")
end

function response(status, _, body)
  local ok = status == 200
  for _, text in ipairs(expected) do ok = ok and body:find(text, 1, true) ~= nil end
  if ok then good = good + 1 else bad = bad + 1 end
end

function done(summary)
  local errors = summary.errors
  local failed = threads[1]:get("bad") + errors.connect + errors.read + errors.write + errors.timeout
  io.write(string.format('{"good":%d,"bad":%d,"seconds":%f}\n', threads[1]:get("good"), failed,
    summary.duration / 1e6))
end
