// Login and protect() for a provider that is not Keycloak, with opaque access tokens.
import { generateKeyPairSync } from 'node:crypto';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { listen, send } from '../../support/http.js';
import { UserAgent } from '../../support/user-agent.js';
import { describeCaller, later, startApp } from '../../support/web-app.js';

// It warns of its development settings and of Node 20.
vi.spyOn(console, 'warn').mockImplementation(() => {});
const { default: Provider } = await import('oidc-provider');

const ROLES = { admin: ['admin'], reader: ['user'] };
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
let server;
let provider;

beforeAll(async () => {
  server = await listen((req, res) => provider.callback()(req, res));
});
afterAll(() => server.close());

function routes(app, keycloak) {
  app.use(keycloak.middleware());
  app.use('/admin', keycloak.protect('PRINCIPAL_ROLE:admin'));
  app.use(keycloak.protect(), describeCaller);
}

async function start(mode, settings) {
  const identity = { 'role-mappings': [{ pattern: '^.*$', replacement: 'PRINCIPAL_ROLE:$0' }] };
  const partner = {
    issuer: server.url,
    resource: 'shop',
    credentials: { secret: 'shop-secret' },
    identity,
    ...settings,
  };
  const options = { mode, routes, tenants: { partner }, resolveTenant: () => 'partner' };
  const app = await startApp(undefined, { ...options, login: { callbackPath: '/callback' } });
  const client = {
    client_id: 'shop',
    client_secret: 'shop-secret',
    grant_types: ['authorization_code', 'refresh_token'],
    redirect_uris: [`${app.url}/callback`],
    post_logout_redirect_uris: [`${app.url}/`],
  };
  provider = new Provider(server.url, {
    clients: [client],
    jwks: { keys: [privateKey.export({ format: 'jwk' })] },
    cookies: { keys: ['provider cookie key'] },
    claims: { openid: ['sub', 'roles'] },
    conformIdTokenClaims: false,
    findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub, roles: ROLES[sub] }) }),
    issueRefreshToken: () => true,
    rotateRefreshToken: true,
    features: {
      introspection: { enabled: true, allowedPolicy: () => true },
      revocation: { enabled: true, allowedPolicy: () => true },
    },
    ttl: { AccessToken: 300, IdToken: 60, RefreshToken: 3600, Interaction: 600, Session: 3600, Grant: 3600 },
  });
  return app;
}

async function logIn(url, login) {
  const browser = new UserAgent();
  const consent = await browser.submit(await browser.open(url), { prompt: 'login', login, password: login });
  return { browser, page: await browser.submit(consent, { prompt: 'consent' }) };
}

test.each(['store', 'cookies'])(
  'a login with %s takes its roles from the ID token, refreshes and logs out',
  async (mode) => {
    const { url, events, warnings } = await start(mode);
    const { browser, page } = await logIn(`${url}/admin?page=2`, 'admin');
    expect([page.url.search, page.json]).toMatchObject([
      '?page=2',
      { user: 'admin', tenant: 'partner', roles: ['PRINCIPAL_ROLE:admin'] },
    ]);
    expect((await logIn(`${url}/admin`, 'reader')).page.status).toBe(403);
    // Nothing but the login vouches for an opaque token.
    for (const token of [page.json.accessToken, page.json.idToken])
      expect((await send(url, '/', { token })).status).toBe(401);

    // The access token's life counts, not the ID token's.
    expect((await later(100, () => browser.request(url))).json.accessToken).toBe(page.json.accessToken);
    const refreshed = await later(310, () => browser.request(`${url}/admin`));
    expect([refreshed.json.user, events.refresh.length]).toEqual(['admin', 1]);

    const copy = browser.clone();
    const { location } = await later(310, () => browser.request(`${url}/logout`));
    expect([location.pathname, location.searchParams.get('id_token_hint')]).toEqual([
      '/session/end',
      refreshed.json.idToken,
    ]);
    expect([(await browser.request(url)).status, (await copy.request(url)).status, warnings]).toEqual([302, 302, []]);
  },
);

test('a callback without the issuer that the provider promises is refused', async () => {
  const { url, events } = await start('cookies');
  const browser = new UserAgent();
  const consent = await browser.submit(await browser.open(url), { prompt: 'login', login: 'admin', password: 'admin' });
  const { location } = await browser.submit(
    consent,
    { prompt: 'consent' },
    { until: ({ pathname }) => pathname === '/callback' },
  );
  location.searchParams.delete('iss');
  expect([(await browser.open(location)).status, events.decision.at(-1).code]).toEqual([401, 'login-issuer']);
});

test('with introspection, an opaque token passes as a bearer, with roles from UserInfo', async () => {
  const identity = {
    roles: { path: 'roles', from: 'userinfo' },
    'role-mappings': [{ pattern: '^.*$', replacement: 'PRINCIPAL_ROLE:$0' }],
  };
  const { url } = await start('store', { 'online-introspection': true, identity });
  const statusOf = async (account) =>
    (await send(url, '/admin', { token: (await logIn(url, account)).page.json.accessToken })).status;
  expect([
    await statusOf('admin'),
    await statusOf('reader'),
    (await send(url, '/', { token: 'unknown' })).status,
  ]).toEqual([200, 403, 401]);
});
