import session from 'express-session';
import { Keycloak } from 'keycloak-enforcer';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { send } from '../../support/http.js';
import { startRealm } from '../../support/realm.js';
import { UserAgent } from '../../support/user-agent.js';
import { describeCaller, startApp } from '../../support/web-app.js';

let north;
let south;
let tenants;

beforeAll(async () => {
  [north, south] = await Promise.all([startRealm(), startRealm()]);
  const web = { 'bearer-only': false };
  // The last shares the first one's realm and client, so nothing but the tenant keeps their logins apart.
  tenants = { north: north.config(web), south: south.config(web), twin: north.config(web) };
});
afterAll(() => Promise.all([north?.close(), south?.close()]));

const firstSegment = (req) => /^\/(north|south|twin)\b/.exec(req.originalUrl)?.[1];

describe.each(['store', 'cookies'])('with %s', (mode) => {
  const login = { callbackPath: '/callback' };

  test('logins stay with their tenant, through a callback path that names none', async () => {
    const routes = (app, keycloak) => {
      app.use(['/north', '/south', '/twin'], keycloak.middleware());
      app.use(keycloak.protect(), describeCaller);
    };
    const { url } = await startApp(undefined, { mode, tenants, resolveTenant: firstSegment, login, routes });
    const browser = new UserAgent();
    expect((await browser.login(`${url}/north/a`, 'reader')).json).toMatchObject({ tenant: 'north', user: 'reader' });
    expect((await browser.request(`${url}/twin/a`)).status).toBe(302);
    expect((await browser.login(`${url}/south/a`, 'admin')).json).toMatchObject({ tenant: 'south', user: 'admin' });

    const { location } = await browser.request(`${url}/south/logout`);
    expect(location.href.startsWith(`${south.issuer}/protocol/openid-connect/logout?`)).toBe(true);
    expect((await browser.request(`${url}/south/a`)).status).toBe(302);
    expect((await browser.request(`${url}/north/a`)).json.user).toBe('reader');
    // There is no default tenant, so a path that names none goes by the login.
    expect((await browser.request(`${url}/account`)).json.tenant).toBe('north');
  });

  test('a tenant made at run time logs in where the callback reaches another process', async () => {
    const resolveTenant = async (req) =>
      firstSegment(req) && { id: firstSegment(req), config: tenants[firstSegment(req)] };
    const app = await startApp(undefined, { mode, resolveTenant, login });
    const browser = new UserAgent();
    const callback = await browser.callbackOf(`${app.url}/south/a?b=c`, 'editor');
    await app.keycloak.tenants.remove('south');
    const page = await browser.open(callback);
    expect([page.url.href, page.json.tenant, page.json.user]).toEqual([`${app.url}/south/a?b=c`, 'south', 'editor']);
  });
});

test("a cookie under another tenant's name does not open", async () => {
  const { url } = await startApp(undefined, { mode: 'cookies', tenants, resolveTenant: firstSegment });
  const browser = new UserAgent();
  await browser.login(`${url}/north`, 'reader');
  const nameOf = (id) => `keycloak-token~${Buffer.from(id).toString('base64url')}`;
  const status = async (id) =>
    (await send(url, `/${id}`, { headers: { cookie: `${nameOf(id)}=${browser.cookie(nameOf('north'))}` } })).status;
  expect([await status('north'), await status('twin')]).toEqual([200, 401]);
});

test("many tenants' cookies cannot fill the request headers", async () => {
  const resolveTenant = (req) => ({ id: req.originalUrl.split(/[/?]/)[1], config: tenants.north });
  const { url } = await startApp(undefined, { mode: 'cookies', resolveTenant });
  const browser = new UserAgent();
  await browser.login(`${url}/0`, 'reader');
  for (let id = 1; id < 10; id++) expect((await browser.open(`${url}/${id}`)).json.tenant).toBe(`${id}`);
  expect([(await browser.request(`${url}/0`)).status, (await browser.request(`${url}/8`)).status]).toEqual([302, 200]);
});

test("instances that share a session store do not take each other's logins", async () => {
  const store = new session.MemoryStore();
  const own = await startApp(tenants.north, { mode: 'store', store });
  const otherClient = { ...tenants.north, resource: 'other-api', credentials: { secret: 'other-api-secret' } };
  const browser = new UserAgent();
  await browser.login(own.url, 'reader');
  for (const config of [tenants.south, otherClient])
    expect((await browser.request((await startApp(config, { mode: 'store', store })).url)).status).toBe(302);
  expect((await browser.request(own.url)).status).toBe(200);
});

test("a second instance's guards go by the grant that middleware() left, if it is for their client", async () => {
  const otherClient = { ...tenants.north, resource: 'other-api', credentials: { secret: 'other-api-secret' } };
  const others = {
    plain: new Keycloak({}, tenants.north),
    stored: new Keycloak({ store: new session.MemoryStore() }, tenants.north),
    foreign: new Keycloak({}, otherClient),
    api: new Keycloak({}, north.config()),
  };
  onTestFinished(() => Promise.all(Object.values(others).map((other) => other.close())));
  const routes = (app, keycloak) => {
    app.use(keycloak.middleware(), (req, _res, next) => {
      if (req.query.blocked) delete req.kauth.grant;
      next();
    });
    for (const [name, other] of Object.entries(others))
      app.use(`/${name}`, other.protect(), other.protect(), describeCaller);
    app.use(keycloak.protect(), describeCaller);
  };
  const { url } = await startApp(tenants.north, { mode: 'store', routes });
  const browser = new UserAgent();
  const token = (await browser.login(url, 'reader')).json.accessToken;
  const statuses = async (path) => [
    (await browser.request(url + path)).status,
    (await send(url, path, { token })).status,
  ];
  expect.soft(await statuses('/plain')).toEqual([200, 200]);
  expect.soft(await statuses('/stored')).toEqual([200, 200]);
  expect.soft(await statuses('/foreign')).toEqual([401, 200]);
  expect.soft(await statuses('/api')).toEqual([401, 200]);
  expect.soft(await statuses('/plain?blocked=1')).toEqual([401, 401]);
  expect.soft(await statuses('/stored?blocked=1')).toEqual([302, 401]);
});

test("protect() and getGrant go by a bearer token's issuer", async () => {
  const routes = (app, keycloak) =>
    app.use(keycloak.middleware(), keycloak.protect('realm:user'), async (req, res) => {
      res.json([req.authorization.tenant, (await keycloak.getGrant(req, res)).access_token.content.iss]);
    });
  const { url } = await startApp(tenants.north, { tenants: { south: tenants.south }, routes });
  expect((await send(url, '/', { token: await south.token('reader') })).json).toEqual(['south', south.issuer]);
  expect((await send(url, '/', { token: await north.token('reader') })).json).toEqual(['default', north.issuer]);
});
