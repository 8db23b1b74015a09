// The Lua that runs in Redis. Each script names its keys, as a cluster demands, and answers with a list of strings.
import { MAX_RECORDS } from './latest-times.ts';

/** An instance that falls further behind than this starts afresh. */
export const MAX_LOG_ENTRIES = 10_000;
export const PAGE_SIZE = 500;
export const MAX_ANSWER_LENGTH = 128 * 1024;
/** Starts the value that stands in for an answer while an instance asks Keycloak. */
export const LEASE = 'asking:';

const NOW = `local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)`;

/** Keys: log. Arguments: the first id, the entry that starts a new log. Answers the time, then id, entry, writer. */
export const READ_LOG = `${NOW}
if redis.call('XLEN', KEYS[1]) == 0 then redis.call('XADD', KEYS[1], '*', 'entry', ARGV[2]) end
local reply = {string.format('%d', now)}
for _, entry in ipairs(redis.call('XRANGE', KEYS[1], ARGV[1], '+', 'COUNT', ${PAGE_SIZE})) do
  reply[#reply + 1] = entry[1]
  reply[#reply + 1] = entry[2][2]
  reply[#reply + 1] = entry[2][4] or ''
end
return reply`;

/** Keys: revocations. Arguments: a cursor. Answers the next cursor, then entries. */
export const READ_REVOCATIONS = `${NOW}
local page = redis.call('ZSCAN', KEYS[1], ARGV[1], 'COUNT', ${PAGE_SIZE})
local reply = {page[1]}
for i = 1, #page[2], 2 do
  if tonumber(page[2][i + 1]) > now then reply[#reply + 1] = page[2][i] end
end
return reply`;

/**
 * Keys: log, revocations, lasting logouts.
 * Arguments: the writer, or nothing to leave the log alone; then each entry, and how many ms it stays in either set.
 * Of too many lasting logouts the longest go, since those are the ones that the provider knows of too.
 */
export const WRITE = `${NOW}
for i = 2, #ARGV, 3 do
  for set = 1, 2 do
    if ARGV[i + set] ~= '0' then redis.call('ZADD', KEYS[1 + set], string.format('%d', now + ARGV[i + set]), ARGV[i]) end
  end
  if ARGV[1] ~= '' then
    redis.call('XADD', KEYS[1], 'MAXLEN', '~', ${MAX_LOG_ENTRIES}, '*', 'entry', ARGV[i], 'writer', ARGV[1])
  end
end
for key = 2, 3 do redis.call('ZREMRANGEBYSCORE', KEYS[key], '-inf', string.format('%d', now)) end
redis.call('ZREMRANGEBYRANK', KEYS[2], 0, -${MAX_RECORDS + 1})
redis.call('ZREMRANGEBYRANK', KEYS[3], ${MAX_RECORDS}, -1)
return {}`;

/**
 * Keys: the answer. Arguments: a lease, its life in ms, a value that is of no use.
 * Answers the time and what is there, or only the time if the lease has taken its place.
 */
export const CLAIM = `${NOW}
local value = redis.pcall('GET', KEYS[1])
now = string.format('%d', now)
if type(value) == 'string' and value ~= ARGV[3] and #value <= ${MAX_ANSWER_LENGTH} and string.find(value, '^[%w_:-]+$')
  and redis.call('PTTL', KEYS[1]) >= 0 then return {now, value} end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return {now}`;

/** Keys: the answer. Arguments: the lease, an answer or nothing, its life in ms. A later answer stays. */
export const SETTLE = `local value = redis.call('GET', KEYS[1])
if ARGV[2] == '' then
  if value == ARGV[1] then redis.call('DEL', KEYS[1]) end
elseif not value or string.find(value, '^${LEASE}') then
  redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])
end
return {}`;

/**
 * Keys: the refresh. Arguments: a lease, its life in ms, a value that is of no use.
 * Answers what is there and the ms that it has left, or nothing if the lease has taken its place.
 */
export const CLAIM_REFRESH = `local value = redis.pcall('GET', KEYS[1])
local left = redis.call('PTTL', KEYS[1])
if type(value) == 'string' and value ~= ARGV[3] and left >= 0 and string.find(value, '^[%w_:-]+$') then
  return {value, string.format('%d', left)}
end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return {}`;

/** Keys: the refresh. Arguments: the most ms that it is still to be kept. */
export const SHORTEN = `if redis.call('PTTL', KEYS[1]) > tonumber(ARGV[1]) then
  redis.call('SET', KEYS[1], redis.call('GET', KEYS[1]), 'PX', ARGV[1])
end
return {}`;
