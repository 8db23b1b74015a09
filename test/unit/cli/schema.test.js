import { existsSync, readFileSync } from 'node:fs';
import { checkConfig } from 'keycloak-enforcer';
import { expect, test } from 'vitest';
import * as z from 'zod';
import shipped from '../../../keycloak.schema.json' with { type: 'json' };
import { buildSchema } from '../../../scripts/schema-builder.mjs';
import { CLIENT_KEYS, ENFORCER_KEYS } from '../../../src/config/forms.ts';

const editor = z.fromJSONSchema(shipped);
const CLIENT = { realm: 'acme', 'auth-server-url': 'https://sso.example', resource: 'api', secret: 's' };
const enforcer = (settings) => ({ ...CLIENT, 'policy-enforcer': settings });
const rule = (settings) => enforcer({ paths: [{ path: '/a', ...settings }] });
const http = (settings) => rule({ 'claim-information-point': { http: { url: 'https://a.example', ...settings } } });

async function verdicts(config) {
  return { editor: editor.safeParse(config).success, validator: (await checkConfig(config, { offline: true })).ok };
}

test('keycloak.schema.json is up to date; "npm run schema" writes it', async () => {
  const built = buildSchema(await import('../../../src/internal.ts'));
  expect(shipped).toEqual(JSON.parse(JSON.stringify(built)));
});

test('every key is there, with a description', () => {
  expect(Object.keys(shipped.properties)).toEqual(expect.arrayContaining([...CLIENT_KEYS, ...ENFORCER_KEYS]));
  const bare = [];
  const visit = (node) => {
    if (typeof node !== 'object' || node === null) return;
    const { properties = {}, ...rest } = node;
    for (const [key, member] of Object.entries(properties))
      if (!(member.$ref ? shipped.definitions[member.$ref.split('/').at(-1)] : member).description) bare.push(key);
    for (const child of [...Object.values(properties), ...Object.values(rest)]) visit(child);
  };
  visit(shipped);
  expect(bare).toEqual([]);
});

test.each([
  ["Keycloak's export", { ...enforcer({ credentials: {} }), 'ssl-required': 'external', 'confidential-port': 0 }],
  ['placeholders', { ...enforcer({ 'enforcement-mode': '${env.X:PERMISSIVE}' }), 'bearer-only': '${env.X:true}' }],
  ['a placeholder for a number', enforcer({ 'path-cache': { lifespan: '${env.X:3}000' } })],
  ['a placeholder for a pattern', enforcer({ 'context-path': '${env.X:/v1}', 'on-deny-redirect-to': '${env.X:/no}' })],
  ['values as text', enforcer({ 'lazy-load-paths': 'TRUE', 'path-cache': { lifespan: ' -1' } })],
  [
    'any letter case',
    rule({ 'enforcement-mode': 'permissive', methods: [{ method: 'get', 'scopes-enforcement-mode': 'Any' }] }),
  ],
  ['one for a list', { ...rule({ scopes: 'view' }), audience: 'api' }],
  ["Java's nulls", { ...rule({ name: null, methods: null, 'claim-information-point': null }), truststore: null }],
  ['blanks', { ...CLIENT, 'proxy-url': '', credentials: { secret: 's', method: '', jwt: { key: '' } } }],
  ['user-managed-access as an object', enforcer({ 'user-managed-access': {} })],
  ['user-managed-access as text', enforcer({ 'user-managed-access': 'true' })],
  ["keycloak-connect's spellings", { realm: 'a', serverUrl: 'https://a.example', clientId: 'a', bearerOnly: 'true' }],
  ['the flat form', { ...CLIENT, 'enforcement-mode': 'enforcing', paths: [{ path: '/a/*' }] }],
  ["the client's keys inside the block", { 'policy-enforcer': CLIENT }],
  [
    'keycloak-authz.json',
    { client: { configurationUrl: 'https://a.example/realms/a/x', clientId: 'a', clientSecret: 's' }, enforcer: {} },
  ],
  ["another adapter's keys", { ...CLIENT, policyEnforcement: 'PERMISSIVE', 'token-store': 'cookie' }],
  ['claims', rule({ 'claim-information-point': { claims: { a: '{request.uri}', b: [1, true] } } })],
  ['the http provider', http({ method: 'post', body: { a: null }, claims: { a: '/a', b: ['/b'] }, timeout: '5' })],
  ['claim paths', { ...CLIENT, identity: { name: 'email', roles: ['groups', { path: '/a', from: 'USERINFO' }] } }],
])('neither flags %s', async (_, config) => {
  expect(await verdicts(config)).toEqual({ editor: true, validator: true });
});

test.each([
  ['an unknown key in the block', enforcer({ 'lazy-load-path': true })],
  ['an unknown key in a rule', rule({ scope: 'view' })],
  ['a rule without a path', enforcer({ paths: [{ name: 'A' }] })],
  ['an unknown mode', rule({ 'enforcement-mode': 'OFF' })],
  ['two methods in one', rule({ methods: [{ method: 'GET,POST' }] })],
  ['two scopes in one', rule({ scopes: ['a,b'] })],
  ['a word for a flag', { ...CLIENT, 'bearer-only': 'yes' }],
  ['a number out of range', enforcer({ 'decision-cache': { lifespan: -1 } })],
  ['an unknown credential', { ...CLIENT, credentials: { password: 's' } }],
  ['an unknown key of the http provider', http({ header: {} })],
  ['an object for a claim', rule({ 'claim-information-point': { claims: { a: {} } } })],
  ['a key that is for code only', { ...CLIENT, identity: { augment: 'a' } }],
])('both flag %s', async (_, config) => {
  expect(await verdicts(config)).toEqual({ editor: false, validator: false });
});

test.each(['keycloak.json', 'uma.json'])("the shop's %s leads to the schema, and fits it", (name) => {
  const file = new URL(`../../../examples/shop/${name}`, import.meta.url);
  const config = JSON.parse(readFileSync(file, 'utf8'));
  expect(existsSync(new URL(config.$schema, file))).toBe(true);
  expect(editor.safeParse(config).error).toBeUndefined();
});
