import connect from 'connect';
import express4 from 'express4';
import { ConfigError, Keycloak } from 'keycloak-enforcer';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { send } from '../../support/http.js';
import { acmeRealm, claimsOf, startRealm } from '../../support/realm.js';
import { callsDuring, describeCaller, during, later, startApp } from '../../support/web-app.js';

let realm;
const tokens = {};

beforeAll(async () => {
  const representation = acmeRealm();
  representation.roles.realm.push({ name: 'user:export' });
  representation.roles.client = { 'shop-api': [{ name: 'clerk' }], 'other-api': [{ name: 'auditor' }] };
  const editor = representation.users.find(({ username }) => username === 'editor');
  editor.clientRoles = { 'shop-api': ['clerk'], 'other-api': ['auditor'] };
  editor.realmRoles.push('user:export');
  realm = await startRealm(representation);
  for (const name of ['reader', 'editor', 'admin']) tokens[name] = await realm.token(name);
});
afterAll(() => realm?.close());

/** Serves one guard, and gives a function that calls it as an account. */
async function guarded(makeGuard, { config, ...options } = {}) {
  const routes = (app, keycloak) => app.use(keycloak.middleware(), makeGuard(keycloak), describeCaller);
  const app = await startApp(realm.config(config), { routes, ...options });
  const call = (account, request) => send(app.url, '/', { token: tokens[account] ?? account, ...request });
  const statuses = (...accounts) => Promise.all(accounts.map(async (account) => (await call(account)).status));
  return Object.assign(call, app, { statuses });
}

describe('protect()', () => {
  test('admits a valid token, and sets req.authorization and req.kauth', async () => {
    const call = await guarded((keycloak) => keycloak.protect());
    expect((await call('reader')).json).toMatchObject({ user: 'reader', tenant: 'default', grantToken: tokens.reader });
  });

  test.each([
    ['clerk', [403, 200, 403]],
    ['admin', [403, 403, 403]],
    ['realm:admin', [403, 403, 200]],
    ['other-api:auditor', [403, 200, 403]],
    ['constructor:name', [403, 403, 403]],
    [{ realmRole: 'admin' }, [403, 403, 200]],
    [{ clientRole: 'clerk' }, [403, 200, 403]],
    [{ client: 'other-api', clientRole: 'clerk' }, [403, 403, 403]],
    [{ role: 'editor' }, [403, 200, 200]],
  ])('reads the role %j', async (spec, expected) => {
    const call = await guarded((keycloak) => keycloak.protect(spec));
    expect(await call.statuses('reader', 'editor', 'admin')).toEqual(expected);
  });

  test.each([
    ['PRINCIPAL_ROLE:admin', [403, 200]],
    ['clerk', [403, 403]],
    ['realm:admin', [403, 403]],
    [{ clientRole: 'clerk' }, [200, 403]],
  ])('where roles are mapped, reads %j on the principal alone', async (spec, expected) => {
    const identity = { 'role-mappings': [{ pattern: '^.*$', replacement: 'PRINCIPAL_ROLE:$0' }] };
    const call = await guarded((keycloak) => keycloak.protect(spec), { config: { identity } });
    expect(await call.statuses('editor', 'admin')).toEqual(expected);
  });

  test('gives a function the token, the request and the response', async () => {
    const approve = (token, req, res) => token.hasRole('clerk') && req.res === res;
    const call = await guarded((keycloak) => keycloak.protect(approve));
    expect(await call.statuses('reader', 'editor')).toEqual([403, 200]);
  });

  test('a change to the grant does not reach the next request', async () => {
    const promote = (req, _res, next) => {
      if (req.headers.promote) req.kauth.grant.access_token.content.realm_access.roles.push('admin');
      next();
    };
    const call = await guarded((keycloak) => [promote, keycloak.protect((token) => token.hasRealmRole('admin'))]);
    expect((await call('reader', { headers: { promote: '1' } })).status).toBe(200);
    expect((await call('reader')).status).toBe(403);
  });

  test("after middleware(), protect() and checkSso() answer in the same tick, as keycloak-connect's do", async () => {
    const keycloak = new Keycloak({}, realm.config());
    const request = { url: '/', headers: { authorization: `Bearer ${tokens.reader}` } };
    for (const handler of keycloak.middleware()) await new Promise((next) => handler(request, {}, next));
    keycloak.accessDenied = vi.fn();
    const next = vi.fn();
    const specs = [undefined, 'realm:user', (token) => token.hasRealmRole('user'), 'realm:admin'];
    for (const guard of [...specs.map((spec) => keycloak.protect(spec)), keycloak.checkSso()]) guard(request, {}, next);
    expect([next.mock.calls.length, keycloak.accessDenied.mock.calls.length]).toEqual([4, 1]);
    await keycloak.close();
    keycloak.protect()(request, {}, next);
    await vi.waitFor(() => expect(keycloak.accessDenied.mock.lastCall[3].code).toBe('closed'));
    expect(next).toHaveBeenCalledTimes(4);
  });

  test.each([
    ['Express 4', express4],
    ['Connect', connect],
  ])('works on %s', async (_name, framework) => {
    const routes = (app, keycloak) => {
      for (const handler of [...keycloak.middleware(), keycloak.protect('realm:editor')]) app.use(handler);
      app.use((req, res) => res.end(req.kauth.grant.access_token.content.preferred_username));
    };
    const call = await guarded(undefined, { framework, routes });
    expect((await call('editor')).text).toBe('editor');
    expect(await call.statuses('reader', undefined)).toEqual([403, 401]);
  });

  test('reads a custom token header, and only that', async () => {
    const call = await guarded((keycloak) => keycloak.protect(), { config: { 'token-header': 'X-Access-Token' } });
    expect((await call(undefined, { headers: { 'x-access-token': tokens.reader } })).json.grantToken).toBe(
      tokens.reader,
    );
    expect((await call('reader')).status).toBe(401);
  });

  test('allows for the clock tolerance', async () => {
    const strict = await guarded((keycloak) => keycloak.protect());
    const tolerant = await guarded((keycloak) => keycloak.protect(), { config: { 'clock-tolerance': 60 } });
    const left = claimsOf(tokens.reader).exp - Date.now() / 1000;
    const both = async () => [(await strict('reader')).status, (await tolerant('reader')).status];
    expect(await later(left + 5, both)).toEqual([401, 200]);
    expect(await later(left + 61, both)).toEqual([401, 401]);
  });
});

describe('what applications replace', () => {
  test('accessDenied, on the instance, the prototype or a subclass', async () => {
    const call = await guarded((keycloak) => keycloak.protect('realm:admin'));
    const original = Keycloak.prototype.accessDenied;
    const patched = vi.spyOn(Keycloak.prototype, 'accessDenied').mockImplementation((req, res) => original(req, res));
    expect(await call()).toMatchObject({ status: 403, text: 'Access denied' });
    patched.mockRestore();
    Object.setPrototypeOf(
      call.keycloak,
      class extends Keycloak {
        accessDenied(_req, res) {
          res.sendStatus(404);
        }
      }.prototype,
    );
    expect((await call('reader')).status).toBe(404);
    call.keycloak.accessDenied = (_req, res, _next, decision) => res.status(418).send(decision.code);
    expect(await call('reader')).toMatchObject({ status: 418, text: 'role-missing' });
  });

  test.each([
    ['getGrant', (keycloak) => keycloak],
    ['validateGrant', (keycloak) => keycloak.grantManager],
  ])('a %s that rejects keeps a valid token out', async (method, ownerOf) => {
    const call = await guarded((keycloak) => keycloak.protect());
    const owner = ownerOf(call.keycloak);
    const original = owner[method];
    owner[method] = async function (...args) {
      const grant = await original.apply(this, args);
      if (grant.access_token.content.preferred_username === 'reader') throw new Error('blocked');
      return grant;
    };
    expect(await call.statuses('reader', 'editor', 'junk', undefined)).toEqual([401, 200, 401, 401]);
  });

  test('a store of its own, whose token is still verified', async () => {
    const call = await guarded((keycloak) => keycloak.enforcer('Orders:edit'));
    call.keycloak.stores.push({ get: ({ headers }) => headers.ticket && { access_token: headers.ticket } });
    const status = async (ticket) => (await call(undefined, { headers: { ticket } })).status;
    expect([await status(tokens.editor), await status(tokens.reader), await status('junk')]).toEqual([200, 403, 401]);
  });

  test("a store of its own that comes first, whose token is judged in place of the header's", async () => {
    const call = await guarded((keycloak) => [
      keycloak.enforcer('Orders:view', { response_mode: 'token' }),
      keycloak.protect('realm:admin'),
    ]);
    call.keycloak.stores.unshift({ get: ({ headers }) => headers.ticket && { access_token: headers.ticket } });
    const status = async (bearer, ticket) => (await call(bearer, { headers: { ticket } })).status;
    expect(await status('admin', tokens.reader)).toBe(403);
    expect(await status('reader', tokens.admin)).toBe(200);
    expect(await status('admin', 'junk')).toBe(401);
  });

  test.each([{ grant: null }, null])('req.kauth as a whole, with %j', async (kauth) => {
    const replace = (req, _res, next) => {
      req.kauth = kauth;
      next();
    };
    const call = await guarded((keycloak) => [replace, keycloak.protect()]);
    expect(await call.statuses('admin')).toEqual([401]);
  });

  test('req.kauth.grant, which counts only once its token is verified', async () => {
    const plant = (req, _res, next) => {
      req.kauth.grant = { access_token: { token: req.headers.ticket, hasRole: () => true } };
      next();
    };
    const call = await guarded((keycloak) => [plant, keycloak.protect('realm:admin')]);
    const status = async (ticket) => (await call(undefined, { headers: { ticket } })).status;
    expect([await status(tokens.admin), await status(tokens.reader), await status('junk')]).toEqual([200, 403, 401]);
  });
});

describe("keycloak-connect's defects", () => {
  test('1: a partial grant is a denial', async () => {
    const call = await guarded((keycloak) => keycloak.enforcer(['Orders:view', 'Admin']));
    expect(await call.statuses('reader', 'admin')).toEqual([403, 200]);
    expect((await call('admin')).json.permissions.map(({ rsname }) => rsname).sort()).toEqual(['Admin', 'Orders']);
  });

  test('2: no text after a second colon is dropped', async () => {
    const role = await guarded((keycloak) => keycloak.protect('realm:user:export'));
    expect(await role.statuses('reader', 'editor')).toEqual([403, 200]);
    expect(() => role.keycloak.enforcer('Orders:view:all')).toThrow('second colon');
    const scope = await guarded((keycloak) => keycloak.enforcer({ resource: 'shop:invoice', scopes: ['read:all'] }));
    expect(await scope.statuses('reader', 'admin')).toEqual([403, 200]);
  });

  test('4: async functions are awaited, and bad arguments are refused at set-up', async () => {
    const approve = async (token) => {
      if (token.hasRole('clerk')) throw new Error('broken');
      return token.hasRealmRole('admin');
    };
    const call = await guarded((keycloak) => keycloak.protect(approve));
    expect(await call.statuses('reader', 'editor', 'admin')).toEqual([403, 503, 200]);
    for (const spec of [['admin'], null, '', 'realm:', 1, {}, { realmRole: undefined }, { role: 'a', client: 'b' }])
      expect(() => call.keycloak.protect(spec)).toThrow(ConfigError);
    for (const permissions of [undefined, []]) expect(() => call.keycloak.enforcer(permissions)).toThrow(ConfigError);

    const claims = async (req) => ({ country: [req.headers.country] });
    const download = await guarded((keycloak) => keycloak.enforcer('Downloads', { claims }));
    expect((await download('reader', { headers: { country: 'XX' } })).status).toBe(403);
    expect((await download('reader', { headers: { country: 'SE' } })).status).toBe(200);
  });

  test("5: mode token attaches the RPT as the request's access token", async () => {
    const call = await guarded((keycloak) => keycloak.enforcer('Orders:view', { response_mode: 'token' }));
    const { permissions } = claimsOf((await call('reader')).json.grantToken).authorization;
    expect(permissions).toMatchObject([{ rsname: 'Orders', scopes: ['view'] }]);
  });

  test("6: an RPT skips neither the claims nor the resource server's own policies", async () => {
    const claims = () => ({ amount: ['5000'] });
    const transfer = await guarded((keycloak) => keycloak.enforcer('Transfers:create', { claims }));
    const small = await realm.rpt(await realm.token('reader', 'shop-api'), 'Transfers', { claims: { amount: ['5'] } });
    expect((await transfer(small)).status).toBe(403);
    const admin = await guarded((keycloak) => keycloak.enforcer('Admin'));
    expect((await admin(await realm.rpt(tokens.reader, 'Admin', { audience: 'other-api' }))).status).toBe(403);
  });

  test("7: mode decision answers, and the caller's options stay as they were", async () => {
    const options = Object.freeze({ response_mode: 'decision' });
    const call = await guarded((keycloak) => keycloak.enforcer('Orders:edit', options));
    expect(await call.statuses('reader', 'editor')).toEqual([403, 200]);
    expect(await callsDuring(realm.relay, () => call('editor'))).toEqual([]);
  });

  test('18: 401 with a challenge, 403 and 503 stay apart, and the scheme may be in any case', async () => {
    const call = await guarded((keycloak) => keycloak.protect('realm:editor'), {
      config: { 'bearer-only': false },
      mode: 'store',
    });
    const challenge = `Bearer realm="${realm.name}"`;
    const answers = [
      await call(),
      await call('junk', { headers: { accept: 'text/html' } }),
      await call('reader'),
      await call(undefined, { headers: { authorization: `BEARER ${tokens.editor}` } }),
    ];
    expect(answers.map(({ status, headers }) => [status, headers['www-authenticate']])).toEqual([
      [401, challenge],
      [401, `${challenge}, error="invalid_token"`],
      [403, undefined],
      [200, undefined],
    ]);
    expect(answers[2]).toMatchObject({ text: 'Access denied' });
    expect(answers[2].headers['content-type']).toBeUndefined();

    const cold = await guarded((keycloak) => keycloak.protect());
    expect(await during(realm.relay, 'down', () => cold('reader'))).toMatchObject({
      status: 503,
      text: 'Access denied',
    });
    expect(cold.events.decision[0].cause.code).toBe('server-unreachable');
  });

  test.each([
    ['protect()', (keycloak) => keycloak.protect('realm:admin')],
    ['enforcer()', (keycloak) => keycloak.enforcer('Admin')],
  ])('18: legacyStatusCodes brings back 403 for everything from %s', async (_name, makeGuard) => {
    const call = await guarded(makeGuard, { legacyStatusCodes: true });
    const cold = await guarded(makeGuard, { legacyStatusCodes: true });
    const outage = await during(realm.relay, 'down', () => cold('admin'));
    for (const answer of [await call(), await call('junk'), await call('reader'), outage])
      expect(answer).toMatchObject({ status: 403, text: 'Access denied' });
    expect((await call('admin')).status).toBe(200);
  });
});
