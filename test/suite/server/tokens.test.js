import { createLocalJWKSet, decodeProtectedHeader, jwtVerify } from 'jose';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { send } from '../../support/http.js';
import { claimsOf, startRealm } from '../../support/realm.js';
import { OIDC, refusal, SHOP_API, wireRealm } from '../../support/wire-realm.js';

let realm;
beforeAll(async () => {
  realm = await startRealm(wireRealm());
});
afterAll(() => realm?.close());

const introspect = (token, more) => realm.call(`${OIDC}/token/introspect`, { form: { ...SHOP_API, token, ...more } });
const refresh = ({ refresh_token }, client_id = 'shop-spa') =>
  realm.grant({ grant_type: 'refresh_token', refresh_token, client_id });

describe('discovery and keys', () => {
  test('both documents name their endpoints below the issuer', async () => {
    const { issuer } = realm;
    const shared = {
      issuer,
      token_endpoint: `${issuer}${OIDC}/token`,
      introspection_endpoint: `${issuer}${OIDC}/token/introspect`,
      authorization_endpoint: `${issuer}${OIDC}/auth`,
      end_session_endpoint: `${issuer}${OIDC}/logout`,
      jwks_uri: `${issuer}${OIDC}/certs`,
    };
    expect((await realm.call('/.well-known/openid-configuration')).json).toMatchObject({
      ...shared,
      userinfo_endpoint: `${issuer}${OIDC}/userinfo`,
      authorization_response_iss_parameter_supported: true,
    });
    expect((await realm.call('/.well-known/uma2-configuration')).json).toMatchObject({
      ...shared,
      resource_registration_endpoint: `${issuer}/authz/protection/resource_set`,
      permission_endpoint: `${issuer}/authz/protection/permission`,
      policy_endpoint: `${issuer}/authz/protection/uma-policy`,
    });
  });

  test('the issuer follows the Host header, and a token works only under its own', async () => {
    const headers = { host: 'sso.example:1234' };
    const { json } = await realm.call('/.well-known/openid-configuration', { headers });
    expect(json.issuer).toBe(`http://sso.example:1234/realms/${realm.name}`);
    const token = await realm.token('reader');
    expect((await realm.call(`${OIDC}/userinfo`, { token, headers })).status).toBe(401);
  });

  test('tokens verify against the published key, which the realm page also shows', async () => {
    const { json: jwks } = await realm.call(`${OIDC}/certs`);
    const token = await realm.token('reader');
    const { protectedHeader } = await jwtVerify(token, createLocalJWKSet(jwks), { issuer: realm.issuer });
    expect(protectedHeader).toMatchObject({ alg: 'RS256', typ: 'JWT' });
    const { n } = jwks.keys.find(({ kid }) => kid === protectedHeader.kid);
    expect(Buffer.from((await realm.call('')).json.public_key, 'base64').includes(Buffer.from(n, 'base64url'))).toBe(
      true,
    );
  });

  test('what does not exist', async () => {
    expect(refusal(await send(realm.serverUrl, `/realms/absent${OIDC}/certs`))).toEqual([404, 'Realm does not exist']);
    expect((await realm.call('/nothing')).status).toBe(404);
    expect((await realm.call(`${OIDC}/token`)).status).toBe(405);
  });
});

describe('the token endpoint', () => {
  test('a password grant gives three tokens of one session', async () => {
    const tokens = await realm.login('reader');
    expect(tokens).toMatchObject({ token_type: 'Bearer', 'not-before-policy': 0 });
    const access = claimsOf(tokens.access_token);
    const common = { iss: realm.issuer, azp: 'shop-spa', sub: access.sub, sid: tokens.session_state };
    expect({ ...access, scope: access.scope.split(' ').sort() }).toEqual({
      ...common,
      exp: expect.closeTo(access.iat + 900, -1),
      iat: expect.any(Number),
      jti: expect.any(String),
      typ: 'Bearer',
      aud: 'shop-api',
      acr: '1',
      'allowed-origins': ['*'],
      realm_access: { roles: ['user'] },
      scope: ['email', 'openid', 'profile'],
      teams: ['red', 'blue'],
      name: 'Reader Account',
      given_name: 'Reader',
      family_name: 'Account',
      preferred_username: 'reader',
      email: 'reader@acme.example',
      email_verified: true,
    });
    expect(claimsOf(tokens.id_token)).toMatchObject({
      ...common,
      typ: 'ID',
      aud: 'shop-spa',
      preferred_username: 'reader',
    });
    expect(claimsOf(tokens.refresh_token)).toMatchObject({ ...common, typ: 'Refresh', aud: realm.issuer });
  });

  test('a service account has the default roles, no session and no refresh token', async () => {
    const { json } = await realm.grant({ grant_type: 'client_credentials', ...SHOP_API });
    expect(Object.keys(json).sort()).toEqual([
      'access_token',
      'expires_in',
      'not-before-policy',
      'refresh_expires_in',
      'scope',
      'token_type',
    ]);
    const claims = claimsOf(json.access_token);
    expect(claims).toMatchObject({
      aud: 'account',
      client_id: 'shop-api',
      preferred_username: 'service-account-shop-api',
    });
    expect(claims.realm_access.roles.sort()).toEqual([
      `default-roles-${realm.name}`,
      'offline_access',
      'uma_authorization',
    ]);
    expect(claims.resource_access['shop-api']).toEqual({ roles: ['uma_protection'] });
    expect(claims.sid).toBeUndefined();
  });

  test('Basic authentication is form-encoded', async () => {
    const authorization = `Basic ${btoa(`web:${encodeURIComponent('web secret:+%')}`)}`;
    const { status } = await realm.call(`${OIDC}/token`, {
      form: { grant_type: 'client_credentials' },
      headers: { authorization },
    });
    expect(status).toBe(200);
  });

  const password = { grant_type: 'password', client_id: 'shop-spa', username: 'reader', password: 'reader' };
  const service = { grant_type: 'client_credentials' };
  test.each([
    ['an email address as the name', { ...password, username: 'READER@acme.example' }, 200, undefined],
    ['no grant type', {}, 400, 'invalid_request'],
    ['an unknown grant type', { ...password, grant_type: 'other' }, 400, 'unsupported_grant_type'],
    ['a repeated parameter', [...Object.entries(password), ['username', 'admin']], 400, 'invalid_request'],
    ['a wrong password', { ...password, password: 'wrong' }, 400, 'invalid_grant'],
    ['an unknown user', { ...password, username: 'nobody' }, 400, 'invalid_grant'],
    ['a disabled user', { ...password, username: 'disabled', password: 'disabled' }, 400, 'invalid_grant'],
    ['no username', { grant_type: 'password', client_id: 'shop-spa' }, 401, 'invalid_request'],
    ['an unknown scope', { ...password, scope: 'other' }, 400, 'invalid_scope'],
    ['an empty scope', { ...password, scope: '' }, 400, 'invalid_scope'],
    ['offline access without the role', { ...password, scope: 'offline_access' }, 400, 'not_allowed'],
    ['a client without direct grants', { ...password, client_id: 'strict' }, 400, 'unauthorized_client'],
    ['an unknown client', { ...service, client_id: 'other' }, 401, 'invalid_client'],
    ['a disabled client', { ...service, client_id: 'off', client_secret: 'off-secret' }, 401, 'invalid_client'],
    ['a wrong secret', { ...service, ...SHOP_API, client_secret: 'wrong' }, 401, 'unauthorized_client'],
    ['no secret', { ...service, client_id: 'shop-api' }, 401, 'unauthorized_client'],
    ['a public service account', { ...service, client_id: 'shop-spa' }, 401, 'unauthorized_client'],
    [
      'a client without one',
      { ...service, client_id: 'light', client_secret: 'light-secret' },
      401,
      'unauthorized_client',
    ],
    [
      'a bearer-only client',
      { ...service, client_id: 'bearer', client_secret: 'bearer-secret' },
      400,
      'invalid_client',
    ],
    ['no refresh token', { grant_type: 'refresh_token', ...SHOP_API }, 400, 'invalid_request'],
    ['a forged refresh token', { grant_type: 'refresh_token', ...SHOP_API, refresh_token: 'x' }, 400, 'invalid_grant'],
    ['an unknown code', { grant_type: 'authorization_code', ...SHOP_API, code: 'x' }, 400, 'invalid_grant'],
  ])('%s', async (_, form, status, error) => {
    expect(refusal(await realm.grant(form))).toEqual([status, error]);
  });

  test('a refresh token works for its own client, until logout', async () => {
    const tokens = await realm.login('reader');
    expect(refusal(await refresh(tokens, 'mapped'))).toEqual([400, 'invalid_grant']);
    expect(refusal(await refresh({ refresh_token: tokens.access_token }))).toEqual([400, 'invalid_grant']);
    const { json } = await refresh(tokens);
    expect(claimsOf(json.id_token).sid).toBe(tokens.session_state);
    await realm.logout(json);
    expect(refusal(await refresh(tokens))).toEqual([400, 'invalid_grant']);
    expect((await introspect(json.access_token)).json).toEqual({ active: false });
  });

  test('an offline token has no expiry', async () => {
    const tokens = await realm.login('lead', 'shop-spa', 'offline_access');
    expect(claimsOf(tokens.refresh_token).typ).toBe('Offline');
    expect(tokens.refresh_expires_in).toBe(0);
    expect((await refresh(tokens)).status).toBe(200);
  });

  test('a revoked access token is inactive, and leaves the session alone', async () => {
    const tokens = await realm.login('reader');
    const { status } = await realm.call(`${OIDC}/revoke`, {
      form: { client_id: 'shop-spa', token: tokens.access_token },
    });
    expect(status).toBe(200);
    expect((await introspect(tokens.access_token)).json).toEqual({ active: false });
    expect((await refresh(tokens)).status).toBe(200);
  });
});

describe('claims', () => {
  test('mappers, composite roles and groups', async () => {
    const tokens = await realm.login('lead', 'mapped', 'openid address');
    const claims = claimsOf(tokens.access_token);
    expect(claims).toMatchObject({
      org: { department: 'sales' },
      floor: 3,
      sites: ['hq'],
      groups: ['/staff/night'],
      'a.b': true,
      address: { country: 'NZ' },
      resource_access: { 'shop-api': { roles: ['auditor'] } },
    });
    expect(claims.realm_access.roles.sort()).toEqual(['admin', 'editor', 'lead', 'offline_access', 'user']);
    expect(claims.aud.sort()).toEqual(['https://api.example', 'shop-api']);
    const { org, floor } = claimsOf(tokens.id_token);
    expect({ org, floor }).toEqual({ org: { department: 'sales' } });
  });

  test('a client without the full scope gets only its mapped roles and its own client scopes', async () => {
    const { realm_access, resource_access, preferred_username, aud, scope } = claimsOf(
      await realm.token('lead', 'narrow'),
    );
    expect({ realm_access, resource_access, preferred_username, aud, scope }).toEqual({
      realm_access: { roles: ['editor'] },
      scope: 'openid',
    });
  });

  test('introspection restores what a lightweight token lacks', async () => {
    const token = await realm.token('reader', 'light');
    expect(Object.keys(claimsOf(token)).sort()).toEqual(['azp', 'exp', 'iat', 'iss', 'jti', 'scope', 'sid', 'typ']);
    expect(decodeProtectedHeader(token).typ).toBe('at+jwt');
    const { json } = await introspect(token, { client_id: 'light', client_secret: 'light-secret' });
    expect(json).toMatchObject({ active: true, sub: expect.any(String), realm_access: { roles: ['user'] } });
  });
});

describe('introspection', () => {
  test('gives claims without the hint, and permissions with it', async () => {
    const rpt = await realm.rpt(await realm.token('reader'), 'Orders');
    const plain = (await introspect(rpt)).json;
    expect(plain).toMatchObject({
      active: true,
      username: 'reader',
      client_id: 'shop-spa',
      token_type: 'Bearer',
      teams: ['red', 'blue'],
    });
    expect(plain.authorization ?? plain.permissions).toBeUndefined();
    const { exp, iat, jti, authorization } = claimsOf(rpt);
    const [entry] = authorization.permissions;
    expect((await introspect(rpt, { token_type_hint: 'requesting_party_token' })).json).toEqual({
      ...{ active: true, aud: 'shop-api', typ: 'Bearer', acr: '1', exp, iat, jti },
      permissions: [{ ...entry, resource_id: entry.rsid, resource_scopes: ['view'] }],
    });
  });

  test('a plain token and an ID token are active too', async () => {
    const { json } = await introspect(await realm.token('reader'), { token_type_hint: 'requesting_party_token' });
    expect([json.active, json.permissions]).toEqual([true, undefined]);
    expect((await introspect((await realm.login('reader', 'shop-api')).id_token)).json).toMatchObject({
      active: true,
      typ: 'ID',
    });
  });

  test('a forged token, and one for another audience, are inactive', async () => {
    for (const token of ['x', await realm.token('reader', 'no-audience')])
      expect((await introspect(token)).json).toEqual({ active: false });
  });

  test('refusals', async () => {
    expect(refusal(await introspect('x', { client_id: 'shop-spa' }))).toEqual([403, 'invalid_request']);
    expect(refusal(await introspect('x', { client_secret: 'wrong' }))).toEqual([401, 'invalid_client']);
    expect(refusal(await introspect('x', { token_type_hint: 'other' }))).toEqual([400, 'invalid_request']);
    expect(refusal(await realm.call(`${OIDC}/token/introspect`, { form: SHOP_API }))).toEqual([400, 'invalid_request']);
  });
});

test('userinfo needs a live token with the scope openid', async () => {
  const userinfo = (token) => realm.call(`${OIDC}/userinfo`, { token });
  const token = await realm.token('reader');
  expect((await userinfo(token)).json).toMatchObject({ sub: claimsOf(token).sub, preferred_username: 'reader' });
  const challenge = async (bearer) => {
    const { status, headers } = await userinfo(bearer);
    return [status, /error="(\w+)"/.exec(headers['www-authenticate'])?.[1]];
  };
  expect(await challenge()).toEqual([401, undefined]);
  expect(await challenge('x')).toEqual([401, 'invalid_token']);
  expect(await challenge(await realm.serviceToken())).toEqual([403, 'insufficient_scope']);
});

describe('CORS', () => {
  const fromPage = (origin, options) =>
    realm.call(`${OIDC}/token`, { ...options, headers: { origin, ...options.headers } });
  const form = { grant_type: 'client_credentials', client_id: 'web', client_secret: 'web secret:+%' };

  test('a preflight is answered for any page', async () => {
    const { status, headers } = await fromPage('https://other.example', {
      method: 'OPTIONS',
      headers: { 'access-control-request-method': 'POST' },
    });
    expect([status, headers['access-control-allow-origin']]).toEqual([200, 'https://other.example']);
    expect(headers['access-control-allow-headers']).toContain('Authorization');
  });

  test("the request itself is held to the client's web origins", async () => {
    const own = await fromPage('https://web.example', { form });
    expect([own.status, own.headers['access-control-allow-origin']]).toEqual([200, 'https://web.example']);
    const other = await fromPage('https://other.example', { form });
    expect([...refusal(other), other.headers['access-control-allow-origin']]).toEqual([
      403,
      'Invalid origin',
      undefined,
    ]);
  });
});
