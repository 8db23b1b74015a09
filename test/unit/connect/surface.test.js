import { readFileSync } from 'node:fs';
import { SignJWT, UnsecuredJWT } from 'jose';
import * as exported from 'keycloak-enforcer';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Grant, Token } from '../../../src/deep-imports.ts';
import { exportedTypes } from '../../support/exported-types.js';
import { send } from '../../support/http.js';
import { startApp } from '../../support/web-app.js';
import { ISSUER, keyOnlyRealm, now } from './support.js';

const { Keycloak } = exported;
const realm = keyOnlyRealm();
const decoded = async (claims) => new Token(await realm.token(claims), 'shop-api');

test('the class mirrors every named value, and index.d.cts every type', () => {
  const { 'module.exports': required, ...named } = exported;
  expect(Object.keys(named).filter((name) => required[name] !== named[name])).toEqual([]);
  const declarations = readFileSync(new URL('../../../commonjs/index.d.cts', import.meta.url), 'utf8');
  expect([...declarations.matchAll(/^ {2}type (\w+)/gm)].map(([, name]) => name).sort()).toEqual(exportedTypes());
});

describe('options', () => {
  test.each([
    [undefined, 'Adapter configuration must be provided.'],
    [{ store: {}, cookies: true }, 'Either `store` or `cookies` may be set, but not both'],
    [{ store: true }, 'the store that express-session uses'],
    [{ scope: ['email'] }, '"scope" must be a string'],
    [{ idphint: 'github' }, 'Did you mean "idpHint"?'],
    [{ cookies: { secret: 'short' } }, '"cookies.secret[0]" must have at least 32 characters'],
    [{ cookies: { secret: [] } }, '"cookies.secret" must not be empty'],
    [{ cookies: { sameSite: 'strict' } }, 'not sent after a login'],
    [{ cookies: { name: 'a;b' } }, '"cookies.name"'],
    [{ login: { callbackpath: '/back' } }, 'Did you mean "callbackPath"?'],
    [{ login: { errorPath: '//elsewhere.example' } }, '"login.errorPath" must be a path'],
    [{ login: { baseUrl: 'shop.example' } }, '"login.baseUrl" must be a URL'],
    [{ login: { logoutReturnUrls: ['bye'] } }, '"login.logoutReturnUrls[0]" must be a URL'],
    [{ login: { parameters: { state: 'fixed' } } }, 'must not set any of'],
  ])('%j is refused', (options, message) => {
    expect(() => new Keycloak(options, realm.config)).toThrow(message);
  });

  test('foreign keys are ignored, and a missing realm fails the first guard', () => {
    const keycloak = new Keycloak({ secret: 'unused' }, { policyEnforcement: 'permissive' });
    expect(keycloak.getConfig().realmUrl).toBeUndefined();
    expect(() => keycloak.protect()).toThrow('"realm" is missing');
  });

  test("middleware() gives five handlers, and leaves the caller's options alone", () => {
    const keycloak = new Keycloak({}, realm.config);
    expect(keycloak.middleware(Object.freeze({ logout: '' }))).toHaveLength(5);
    expect(() => keycloak.middleware({ logOut: '/out' })).toThrow('Did you mean "logout"?');
  });

  test('defect 17: "false" from the environment is false, and text around a variable stays', () => {
    vi.stubEnv('BEARER_ONLY', 'false').stubEnv('SSO_HOST', 'sso.example.com');
    onTestFinished(() => vi.unstubAllEnvs());
    const config = {
      realm: '${env.NOT_SET:acme}',
      serverUrl: 'https://${env.SSO_HOST}//',
      bearerOnly: '${env.BEARER_ONLY}',
    };
    const keycloak = new Keycloak({}, config);
    expect(keycloak.config).toMatchObject({
      bearerOnly: false,
      authServerUrl: 'https://sso.example.com',
      realmUrl: ISSUER,
    });
    expect([keycloak.redirectToLogin({}), keycloak.accountUrl()]).toEqual([true, `${ISSUER}/account`]);
  });
});

describe('Token and Grant', () => {
  test.each([undefined, 5, '', 'junk', 'a.b.c', 'e30.bnVsbA.x'])('%j decodes as an expired token', (junk) => {
    const token = new Token(junk, 'shop-api');
    expect([token.isExpired(), token.hasRole('a'), token.hasRole('realm:a'), token.hasPermission('a')]).toEqual([
      true,
      false,
      false,
      false,
    ]);
  });

  test('defect 3: hasPermission needs the scope, in any entry', async () => {
    const permissions = [
      { rsid: 'id-1', rsname: 'Catalog' },
      { rsid: 'id-2', rsname: 'Orders', scopes: ['view'] },
      { rsid: 'id-2', rsname: 'Orders', scopes: ['edit'] },
    ];
    const token = await decoded({ authorization: { permissions } });
    const has = (...args) => token.hasPermission(...args);
    expect([has('Catalog'), has('Orders', 'edit'), has('id-2', 'view')]).toEqual([true, true, true]);
    expect([has('Catalog', 'delete'), has('Orders', 'delete'), has(undefined)]).toEqual([false, false, false]);
  });

  test('a grant copies, updates and prints', async () => {
    const grant = new Grant({ access_token: await decoded(), __raw: '{}' });
    expect([new Grant(grant).isExpired(), String(grant)]).toEqual([false, '{}']);
    grant.update({});
    expect(grant.isExpired()).toBe(true);
  });

  test('defect 14: algorithms are allow-listed, exp and nbf count, and an offline token does not expire', async () => {
    const { url } = await startApp(realm.config);
    const claims = { iss: ISSUER, typ: 'Bearer', exp: now() + 60 };
    const refused = [
      await realm.token({ exp: undefined }),
      await realm.token({ nbf: now() + 60 }),
      new UnsecuredJWT(claims).encode(),
      await new SignJWT(claims)
        .setProtectedHeader({ alg: 'HS256' })
        .sign(Buffer.from(realm.config['realm-public-key'])),
    ];
    for (const token of refused) expect((await send(url, '/', { token })).status).toBe(401);
    expect((await send(url, '/', { token: await realm.token() })).status).toBe(200);
    expect((await decoded({ exp: undefined })).isExpired()).toBe(true);
    expect((await decoded({ typ: 'Offline', exp: 0 })).isExpired()).toBe(false);
  });
});
