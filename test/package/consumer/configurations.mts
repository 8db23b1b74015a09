// Compiled, never run: what a configuration may be, and which slips the compiler finds.
import { type ConfigSource, checkConfig, enforcer, Keycloak, type KeycloakConfig } from 'keycloak-enforcer';
import type { DevServerConfig } from 'keycloak-enforcer/testing';
import file from './keycloak.json' with { type: 'json' };

const take = (_config: ConfigSource): void => {};

interface Own {
  realm: string;
  database: { url: string };
}
declare class Settings {
  realm: string;
  load(): void;
}
declare const own: Own;
declare const anyObject: object;
declare const record: Record<string, unknown>;
declare const texts: Record<string, string>;
declare const unknown: unknown;
declare const legacy: KeycloakConfig;
declare const dev: DevServerConfig;
declare const either: string | object | undefined;

export function accepted<Generic extends object>(generic: Generic, objects: readonly object[]): void {
  for (const config of ['keycloak.json', new URL('file:///keycloak.json'), JSON.parse('{}')]) take(config);
  take(file);
  take(own);
  take(anyObject);
  take(record);
  take(texts);
  take(legacy);
  take(dev);
  take(generic);
  take(objects);
  take(new Settings());
  take(['keycloak.json', file, own, record, { realm: 'acme', foreign: 1 }]);
  enforcer({ config: either });
  take({ ...file, ...record, 'policy-enforcer': { ...file['policy-enforcer'], ...record } });
  take({ realm: process.env.REALM, resource: unknown, 'bearer-only': 'true', 'clock-tolerance': '5', audience: null });
  take({ 'token-store': 'cookie', length: 1, database: { url: 'x' }, enforcer: true, $schema: 'keycloak.schema.json' });
  take({ 'policy-enforcer': anyObject, credentials: record, clients: own, identity: null });
  take({ 'policy-enforcer': record, credentials: texts, clients: { billing: anyObject, mail: {} } });
  take({ 'policy-enforcer': { paths: objects, 'claim-information-point': own, 'method-scopes': own } });
  take({ 'policy-enforcer': { realm: 'acme', clientId: 'api', secret: 's', 'confidential-port': 0 } });
  take({ 'policy-enforcer': { 'enforcement-mode': 'permissive', 'user-managed-access': {}, 'path-cache': null } });
  take({ paths: [{ path: '/a', scopes: 'view', methods: [{ method: 'get', scopes: ['view'] }] }] } as const);
  take({ 'claim-information-point': { claims: { ip: '{request.remoteAddr}' }, own: { any: 1 }, http: { url: 'x' } } });
  take({ 'method-scopes': { GET: 'view' }, providers: [{ name: './own.js', properties: { any: 1 } }] });
  take({ credentials: { secret: async () => 's', jwt: { key: { kty: 'RSA' } }, tls: { key: Buffer.from('') } } });
  take({ identity: { id: 'sub', name: ['a', { path: 'b' }], roles: { path: 'groups', from: 'userinfo' } } });
  take({ identity: { 'map-roles': (sources) => Object.keys(sources) } });
}

export function misspelt(keycloak: Keycloak): void {
  // @ts-expect-error
  enforcer({ config: { 'policy-enforcer': { 'enforcment-mode': 'ENFORCING' } } });
  // @ts-expect-error
  new Keycloak({}, { realm: 'acme', 'policy-enforcer': { paths: [{ path: '/a', scope: 'view' }] } });
  // @ts-expect-error
  checkConfig({ paths: [{ path: '/a', methods: [{ method: 'GET', scops: [] }] }] });
  // @ts-expect-error
  enforcer({ config: ['keycloak.json', { 'policy-enforcer': { paths: [], 'lazy-load': true } }] });
  // @ts-expect-error
  enforcer({ tenants: { acme: { realm: 'acme', credentials: { secrt: 's' } } } });
  // @ts-expect-error
  keycloak.tenants.renew('acme', { 'policy-enforcer': { 'path-cache': { lifespan: 1, maxEntries: 1 } } });
  // @ts-expect-error
  keycloak.clientFor({ id: 'acme', config: { credentials: { jwt: { key: 'k', keyId: '1' } } } });
  // @ts-expect-error
  take({ ...file, enforcer: { 'decision-cache': { lifespn: 1 } } });
  // @ts-expect-error
  take({ clients: { billing: { grant: 'password', usrname: 'u' } } });
  // @ts-expect-error
  take({ identity: { roles: ['a', { path: 'b', form: 'userinfo' }] } });
  // @ts-expect-error
  take({ providers: [{ name: './own.js', enable: true }] });
  // @ts-expect-error
  take({ paths: [{ path: '/a', 'claim-information-point': { http: { url: 'x', header: {} } } }] });
}
