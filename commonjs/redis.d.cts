import type * as Module from '../dist/store/redis.js' with { 'resolution-mode': 'import' };

export type RedisClient = Module.RedisClient;
export type RedisStoreOptions = Module.RedisStoreOptions;
export type SharedStore = Module.SharedStore;
export declare const redisStore: typeof Module.redisStore;
