import { ConfigError } from '../errors.ts';
import { checkOptions } from '../util/spelling.ts';
import { RedisConnection } from './redis-connection.ts';
import { RedisStore } from './redis-store.ts';
import type { SharedStore } from './store.ts';

export type { SharedStore };

/** A client of `redis` (createClient, createCluster, createSentinel) or of `ioredis` (Redis, Cluster). */
export interface RedisClient {
  duplicate(): unknown;
  sendCommand(...args: never[]): unknown;
}

export interface RedisStoreOptions {
  /** Starts every key. Instances with the same prefix form one group. Default `keycloak-enforcer:`. */
  readonly prefix?: string;
  /** At least 32 characters, the same in every instance. With it, writing to Redis cannot forge a grant. */
  readonly secret?: string;
  /** How long a request waits for Redis before it asks Keycloak, in ms. Default 50. */
  readonly timeout?: number;
  /** How long a request waits for another instance that is asking Keycloak the same, in ms. Default 1000. */
  readonly maxWait?: number;
  /** How long a logout is kept for instances that start later, in ms. No token may live longer. Default one day. */
  readonly logoutRetention?: number;
}

const MIN_SECRET_LENGTH = 32;
/** A timer cannot be set for longer. */
const MAX_WAIT_MS = 2 ** 31 - 1;
const MAX_RETENTION_MS = 10 * 365 * 86_400_000;

function milliseconds(name: string, value: number, max: number): number {
  if (Number.isInteger(value) && value >= 1 && value <= max) return value;
  throw new ConfigError(`redisStore(): "${name}" must be a whole number of milliseconds, from 1 to ${max}.`);
}

/** Shares decisions, logouts and invalidations through Redis. Connecting and closing the client stays with the caller. */
export function redisStore(client: RedisClient, options: RedisStoreOptions = {}): SharedStore {
  checkOptions('redisStore()', options, ['prefix', 'secret', 'timeout', 'maxWait', 'logoutRetention']);
  const { prefix = 'keycloak-enforcer:', secret, timeout = 50, maxWait = 1000, logoutRetention = 86_400_000 } = options;
  // Braces would decide a key's slot in a cluster.
  if (typeof prefix !== 'string' || /[{}]/.test(prefix))
    throw new ConfigError('redisStore(): "prefix" must be a string without braces.');
  // `secret: process.env.UNSET` must not pass for a wish to have none.
  if ('secret' in options && (typeof secret !== 'string' || secret.length < MIN_SECRET_LENGTH))
    throw new ConfigError(`redisStore(): "secret" must be a string of at least ${MIN_SECRET_LENGTH} characters.`);
  return new RedisStore(new RedisConnection(client), {
    prefix,
    secret: secret ?? '',
    timeout: milliseconds('timeout', timeout, MAX_WAIT_MS),
    maxWait: milliseconds('maxWait', maxWait, MAX_WAIT_MS),
    logoutRetention: milliseconds('logoutRetention', logoutRetention, MAX_RETENTION_MS),
  });
}
