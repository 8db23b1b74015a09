export type { Secret } from '../config/credentials.ts';
export type { ClientSide } from './client-side.ts';
export type { TokenSet } from './outgoing/grants.ts';
export type {
  CallerFetch,
  CallerFetchOptions,
  ExchangeOptions,
  ServiceFetch,
  ServiceFetchOptions,
  TokenOptions,
} from './outgoing/options.ts';
export type { TokenClient } from './outgoing/token-client.ts';
