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
export type { NewUmaPolicy, UmaPolicy, UmaPolicyChanges } from './protection-api/policies.ts';
export type { ProtectionApi, TicketRequest, UserProtectionApi } from './protection-api/protection-api.ts';
export type { NewResource, ProtectedResource, ResourceChanges, ResourceFilter } from './protection-api/resource.ts';
export type { Share, ShareFilter, ShareTarget } from './protection-api/shares.ts';
export type { SavedRegistration } from './registration/endpoint.ts';
export type { ClientMetadata } from './registration/metadata.ts';
export type { RegisteredClient } from './registration/registered-client.ts';
export type { RegisterOptions } from './registration/registration.ts';
