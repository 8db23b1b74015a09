import connect from 'connect';
import express from 'express';
import session from 'express-session';
import express4 from 'express4';
import { enforcer } from 'keycloak-enforcer';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { listen, send } from '../../support/http.js';
import { claimsOf, startRealm } from '../../support/realm.js';
import { startRelay } from '../../support/relay.js';
import { UserAgent } from '../../support/user-agent.js';
import { callsDuring, describeCaller, during, startApp } from '../../support/web-app.js';

let realm;
beforeAll(async () => {
  realm = await startRealm();
});
afterAll(() => realm?.close());

const configWith = (extra) => realm.config({ 'bearer-only': false, ...extra });
const start = ({ config, ...options } = {}) => startApp(configWith(config), { mode: 'store', ...options });
const loginQuery = async (url, options) => (await new UserAgent().request(url, options)).location.searchParams;
const lastCode = (app) => app.events.decision.at(-1).code;

test('a login returns to URLs that Keycloak would refuse as a redirect URI', async () => {
  const { url } = await start();
  for (const target of [
    '/a[1]|b?filter={x}|y^`\\&share=100%',
    '/a?STATE=1&st%61te=2&response=3&id_token=4&access_token=5&token_type=6&expires_in=7&kc_action=8&kc_action_status=9',
  ]) {
    const page = await new UserAgent().login(url + target, 'reader');
    expect([page.url.href, page.json.user]).toEqual([url + target, 'reader']);
  }
});

test('a replaced loginUrl may give a relative address', async () => {
  const { url, keycloak } = await start();
  keycloak.loginUrl = () => '/sign-in';
  const { location } = await new UserAgent().request(`${url}/a/b`);
  expect(location.origin + location.pathname).toBe(`${url}/sign-in`);
});

describe.each(['store', 'cookies'])('with %s', (mode) => {
  test('a browser logs in and comes back to the very URL', async () => {
    const app = await start({ mode });
    app.keycloak.authenticated = vi.fn((req) => req.kauth.grant.id_token.content.preferred_username);
    const browser = new UserAgent();
    const target = `${app.url}/orders/7?q=a%20b+c&state=CA&code=X&q=%26`;
    const page = await browser.login(target, 'reader');
    expect(page.url.href).toBe(target);
    expect(page.json).toMatchObject({
      user: 'reader',
      permissions: [{ rsname: 'Orders' }],
      idToken: expect.any(String),
    });
    expect(app.keycloak.authenticated.mock.results).toEqual([{ type: 'return', value: 'reader' }]);
    const { sub, sid } = claimsOf(page.json.accessToken);
    expect(app.events.login).toEqual([{ tenant: 'default', subject: sub, session: sid }]);
    expect([...browser.cookies.values()].filter(({ name }) => name.startsWith('keycloak-login'))).toEqual([]);
    expect(await callsDuring(realm.relay, () => browser.open(target))).toEqual([]);
  });

  test('middleware() may come twice, and after a guard', async () => {
    const routes = (app, keycloak) => {
      app.use('/twice', keycloak.middleware(), keycloak.middleware({ logout: '/bye' }), keycloak.protect());
      app.use('/after', keycloak.protect(), keycloak.middleware());
      app.use(describeCaller);
    };
    const { url } = await start({ mode, routes });
    const browser = new UserAgent();
    const { json } = await browser.login(`${url}/twice`, 'reader');
    expect([json.user, json.grantToken]).toEqual(['reader', json.accessToken]);
    expect((await browser.request(`${url}/after`)).json.grantToken).toBe(json.accessToken);
  });

  test('many tabs that log in to one page together are not taken for a loop', async () => {
    const { url, warnings } = await start({ mode });
    const browser = new UserAgent();
    const callbacks = [await browser.callbackOf(url, 'reader')];
    const until = (address) => address.searchParams.has('code');
    while (callbacks.length < 6) callbacks.push((await browser.open(url, { until })).location);
    for (const callback of callbacks) expect((await browser.request(callback)).location?.href).toBe(`${url}/`);
    expect(warnings).toEqual([]);
  });

  test('a bearer header beats the session, even a bad one', async () => {
    const app = await start({ mode });
    const browser = new UserAgent();
    await browser.login(app.url, 'reader');
    expect((await browser.request(app.url, { token: await realm.token('editor') })).json.user).toBe('editor');
    expect((await browser.request(app.url, { token: 'junk' })).status).toBe(401);
    expect((await browser.request(app.url)).json.user).toBe('reader');
  });

  test('defect 9: logins in several tabs each end where they began', async () => {
    const app = await start({ mode });
    const browser = new UserAgent();
    const [first, second] = await Promise.all(['/one', '/two'].map((path) => browser.request(app.url + path)));
    expect((await browser.login(second.location, 'reader')).url.pathname).toBe('/two');
    const page = await browser.open(first.location);
    expect([page.url.pathname, page.json.user, app.events.login.length]).toEqual(['/one', 'reader', 2]);
  });

  test('defect 5: mode token attaches the RPT, and keeps the ID token and the login', async () => {
    const routes = (app, keycloak) => {
      app.use('/rpt', keycloak.enforcer('Orders:view', { response_mode: 'token' }));
      app.use(keycloak.protect(), describeCaller);
    };
    const app = await start({ mode, routes });
    const browser = new UserAgent();
    const { json } = await browser.login(`${app.url}/rpt`, 'reader');
    expect(claimsOf(json.grantToken).authorization.permissions).toMatchObject([{ rsname: 'Orders' }]);
    expect((await browser.open(app.url)).json).toMatchObject({ idToken: json.idToken, grantToken: json.accessToken });
  });

  test('checkSso() admits an anonymous browser, and logs in one that the provider knows', async () => {
    const [app, other] = [await start({ mode }), await start({ mode: 'cookies', cookies: { name: 'other' } })];
    const browser = new UserAgent();
    const asked = await browser.request(`${app.url}/maybe?page=2`);
    expect(Object.fromEntries(asked.location.searchParams)).toMatchObject({ prompt: 'none', response_mode: 'query' });
    const anonymous = await browser.open(asked.location);
    expect([anonymous.status, anonymous.url.search, anonymous.json.user]).toEqual([200, '?page=2', undefined]);
    await browser.login(other.url, 'editor');
    expect((await browser.open(`${app.url}/maybe`)).json.user).toBe('editor');
  });

  test('the path enforcer alone logs in, sends a session to the deny page, and logs out', async () => {
    const store = mode === 'store' ? new session.MemoryStore() : undefined;
    const rules = { 'user-managed-access': {}, 'on-deny-redirect-to': '/denied' };
    const guard = enforcer({
      config: configWith({ 'policy-enforcer': rules }),
      ...(store ? { store } : { cookies: true }),
    });
    const app = express();
    if (store) app.use(session({ store, secret: 'session secret', resave: false, saveUninitialized: false }));
    const { url, close } = await listen(app.use(guard, describeCaller));
    onTestFinished(close);
    onTestFinished(guard.close);

    const browser = new UserAgent();
    expect((await browser.login(`${url}/catalog`, 'reader')).json.user).toBe('reader');
    const denied = await browser.open(`${url}/admin/users`);
    expect([denied.url.pathname, denied.json.user]).toEqual(['/denied', 'reader']);
    const bearer = await browser.request(`${url}/admin/users`, { token: await realm.token('reader') });
    expect([bearer.status, bearer.headers['www-authenticate']]).toEqual([401, expect.stringMatching(/^UMA /)]);
    expect((await browser.open(`${url}/logout?redirect_url=/catalog`)).text).toContain('kc-form-login');
  });
});

describe('the way to the login page', () => {
  test('defect 8: it has a fresh state, nonce and PKCE challenge, and stores nothing', async () => {
    const app = await start();
    const [first, second] = [await loginQuery(app.url), await loginQuery(app.url)];
    for (const name of ['state', 'nonce', 'code_challenge']) {
      expect(first.get(name)).toMatch(/^[\w-]{43,}$/);
      expect(first.get(name)).not.toBe(second.get(name));
    }
    expect(first.get('code_challenge_method')).toBe('S256');
    expect(first.get('redirect_uri')).toBe(`${app.url}/?auth_callback=1`);
    expect(Object.keys(app.store.sessions)).toEqual([]);
  });

  test('it carries scopes, the identity provider and more parameters, but never a foreign state', async () => {
    const parameters = async (req) => ({ ui_locales: req.query.lang, kc_idp_hint: req.query.idp, state: 'fixed' });
    const app = await start({ scope: 'email phone', idpHint: 'github', login: { parameters } });
    const query = await loginQuery(`${app.url}/?lang=${encodeURIComponent('sv&prompt=none')}`);
    expect(Object.fromEntries(query)).toMatchObject({
      scope: 'openid email phone',
      kc_idp_hint: 'github',
      ui_locales: 'sv&prompt=none',
      state: expect.not.stringMatching('fixed'),
    });
    expect((await loginQuery(`${app.url}/?idp=google`)).getAll('kc_idp_hint')).toEqual(['google']);
  });

  test('it goes through loginUrl and redirectToLogin, which may be replaced', async () => {
    const { url, keycloak } = await start();
    const original = keycloak.loginUrl;
    keycloak.loginUrl = (...args) => `${original.apply(keycloak, args)}&login_hint=reader`;
    keycloak.redirectToLogin = (req) => !req.path.startsWith('/api');
    expect((await loginQuery(url)).get('login_hint')).toBe('reader');
    expect((await new UserAgent().request(`${url}/api`)).status).toBe(401);
  });

  test.each([
    [{ accept: '*/*' }, 401],
    [{ accept: 'application/json' }, 401],
    [{ 'x-requested-with': 'XMLHttpRequest' }, 401],
    [{ 'sec-fetch-mode': 'cors', 'sec-fetch-dest': 'empty' }, 401],
    [{ 'sec-fetch-mode': 'navigate', 'sec-fetch-dest': 'document' }, 302],
    [{ host: 'bad/host' }, 400],
  ])('a caller with %j gets %i', async (headers, status) => {
    const app = await start();
    for (const path of ['/', '/maybe', '/orders'])
      expect((await new UserAgent().request(app.url + path, { headers })).status).toBe(status);
  });

  test('bearer-only never leads there, and without autodetection everyone goes', async () => {
    const never = await start({ config: { 'bearer-only': true } });
    const always = await start({ config: { 'autodetect-bearer-only': false } });
    expect([(await new UserAgent().request(never.url)).status, (await send(always.url, '/')).status]).toEqual([
      401, 302,
    ]);
  });

  test('logins that are never finished cannot fill the request headers', async () => {
    const app = await start();
    const browser = new UserAgent();
    for (let count = 0; count < 30; count++)
      expect((await browser.request(`${app.url}/?q=${'x'.repeat(count * 100)}`)).status).toBe(302);
    expect([...browser.cookies.values()].map(({ value }) => value).join('').length).toBeLessThan(4096);
  });
});

describe('addresses (defect 10)', () => {
  test.each([
    ['Express 5', express],
    ['Express 4', express4],
  ])('the mount path and a fixed callback path, on %s', async (_name, framework) => {
    const routes = (app, keycloak) => app.use('/shop', keycloak.middleware(), keycloak.protect(), describeCaller);
    for (const login of [{}, { callbackPath: '/shop/callback' }]) {
      const app = await start({ framework, routes, login });
      const browser = new UserAgent();
      const callback = await browser.callbackOf(`${app.url}/shop/cart?item=1`, 'reader');
      expect(callback.pathname).toBe(login.callbackPath ?? '/shop/cart');
      expect((await browser.open(callback)).url.href).toBe(`${app.url}/shop/cart?item=1`);
    }
  });

  test('Connect needs nothing of Express', async () => {
    const routes = (app, keycloak) => {
      app.use('/shop', keycloak.protect());
      app.use((req, res) => res.end(`${req.url} ${req.authorization.principal.name}`));
    };
    const app = await start({ framework: connect, routes, mode: 'cookies' });
    expect((await new UserAgent().login(`${app.url}/shop/cart`, 'reader')).text).toBe('/shop/cart reader');
  });

  test('a path that starts with two slashes stays on the origin', async () => {
    const app = await start();
    expect((await new UserAgent().login(`${app.url}//elsewhere.example/`, 'reader')).url.href).toBe(
      `${app.url}/elsewhere.example/`,
    );
  });

  const proxied = { 'x-forwarded-proto': 'https', 'x-forwarded-host': 'shop.example', host: 'internal:3000' };
  test.each([
    [true, {}, proxied, 'https://shop.example'],
    [true, {}, { ...proxied, 'x-forwarded-port': '8443' }, 'https://shop.example:8443'],
    [false, {}, proxied, 'http://internal:3000'],
    [false, {}, { host: '[::1]:3000' }, 'http://[::1]:3000'],
    [true, { baseUrl: 'https://www.example/shop/' }, proxied, 'https://www.example/shop'],
  ])('trust proxy %s, %j and %j give %s', async (trusts, login, headers, base) => {
    const routes = (app, keycloak) => app.set('trust proxy', trusts).use(keycloak.protect());
    const app = await start({ routes, login, framework: express4 });
    const answer = await new UserAgent().request(`${app.url}/cart`, { headers });
    expect(answer.location.searchParams.get('redirect_uri')).toBe(`${base}/cart?auth_callback=1`);
    expect(answer.headers['set-cookie'][0].includes('Secure')).toBe(base.startsWith('https'));
  });

  test('defect 19: browsers go to the issuer, while calls stay on the internal address', async () => {
    const internal = await startRelay(realm.serverUrl);
    onTestFinished(() => internal.close());
    // As Keycloak does with a fixed hostname, it calls itself by the public name.
    internal.state = (req, _res, forward) => forward(Object.assign(req.headers, { host: new URL(realm.issuer).host }));
    const app = await start({ config: { 'auth-server-url': internal.url, issuer: realm.issuer } });
    const calls = await callsDuring(realm.relay, async () => {
      expect((await new UserAgent().login(`${app.url}/orders`, 'reader')).json.user).toBe('reader');
    });
    expect(calls.map(({ url }) => /[\w-]+(?=\?|$)/.exec(url)[0])).toEqual(['auth', 'authenticate']);
    expect(internal.calls.some(({ body }) => body.includes('authorization_code'))).toBe(true);
  });
});

describe('the callback', () => {
  test("defect 8: the session gets a new id, and keeps the application's data", async () => {
    const routes = (app, keycloak) => {
      app.get('/cart', (req, res) => res.json(Object.assign(req.session, { cart: ['boots'] }).id));
      app.use(keycloak.middleware(), keycloak.protect(), describeCaller);
    };
    const app = await start({ routes });
    const browser = new UserAgent();
    const before = (await browser.open(`${app.url}/cart`)).json;
    const planted = browser.clone();
    const { json } = await browser.login(app.url, 'reader');
    expect(json.session.cart).toEqual(['boots']);
    expect(json.sessionId).not.toBe(before);
    expect(JSON.parse(json.session['keycloak-token'])).toMatchObject({
      access_token: json.accessToken,
      token_type: 'Bearer',
    });
    expect((await planted.request(app.url)).status).toBe(302);
  });

  test("defect 8: another browser's callback or code logs nobody in", async () => {
    const app = await start();
    const callback = await new UserAgent().callbackOf(app.url, 'reader');
    const other = new UserAgent();
    const calls = await callsDuring(realm.relay, async () => {
      expect((await other.open(callback)).text).toContain('kc-form-login');
    });
    expect(calls.filter(({ body }) => body.includes('authorization_code'))).toEqual([]);

    callback.searchParams.set('state', (await other.request(app.url)).location.searchParams.get('state'));
    expect((await other.open(callback)).text).toContain('kc-form-login');
    expect(app.events.login).toEqual([]);
  });

  test.each([
    ['login-nonce', 'nonce', 'iss-unchanged'],
    ['login-issuer', 'nonce-unchanged', 'iss'],
  ])('a wrong value is refused as %s', async (code, inRequest, inCallback) => {
    const app = await start();
    const browser = new UserAgent();
    const { location } = await browser.request(app.url);
    location.searchParams.set(inRequest, 'another');
    const callback = await browser.callbackOf(location, 'reader');
    callback.searchParams.set(inCallback, 'https://elsewhere.example');
    expect(await browser.open(callback)).toMatchObject({ status: 401, text: 'Access denied' });
    expect([lastCode(app), app.events.login]).toEqual([code, []]);
  });

  test('a stale one restarts the login once', async () => {
    const app = await start();
    const browser = new UserAgent();
    const callback = await browser.callbackOf(`${app.url}/cart?item=1`, 'reader');
    const forgetLogins = () => {
      for (const key of browser.cookies.keys()) if (key.includes('keycloak-login')) browser.cookies.delete(key);
    };
    forgetLogins();
    const twice = browser.clone();
    expect((await browser.open(callback)).url.href).toBe(`${app.url}/cart?item=1`);
    expect((await browser.request(callback)).location.href).toBe(`${app.url}/cart?item=1`);

    const { location } = await twice.open(callback, { until: (url) => url.searchParams.has('code') });
    expect((await new UserAgent().open(location)).status).toBe(400);
    expect(lastCode(app)).toBe('login-stale');
  });

  test('checkSso() does not go in circles in a browser without cookies', async () => {
    const app = await start();
    const { location } = await new UserAgent().request(`${app.url}/maybe`);
    expect((await new UserAgent().open(location)).status).toBe(200);
  });

  test('a refusal or an outage goes to accessDenied, or to the error page', async () => {
    const routes = (app, keycloak) => app.use(keycloak.enforcer(), (req, res) => res.send(`Sorry: ${req.query.error}`));
    const plain = await start();
    const paged = await start({ routes, login: { errorPath: '/sorry' } });
    expect(await new UserAgent().open(`${plain.url}/?auth_callback=1&error=access_denied`)).toMatchObject({
      status: 403,
      text: 'Access denied',
    });
    expect((await new UserAgent().open(`${paged.url}/?auth_callback=1&error=access_denied`)).text).toBe(
      'Sorry: access_denied',
    );
    expect((await new UserAgent().open(`${paged.url}/?auth_callback=1&error=%3Cb%3E`)).text).toBe('Sorry: unknown');

    const browser = new UserAgent();
    const callback = await browser.callbackOf(plain.url, 'reader');
    expect((await during(realm.relay, 'error', () => browser.request(callback))).status).toBe(503);
  });

  test('a token that this application would refuse ends the login, and is reported', async () => {
    const app = await start({ config: { 'verify-token-audience': true } });
    expect((await new UserAgent().login(app.url, 'reader')).text).toBe('Access denied');
    expect(app.warnings).toEqual([expect.stringContaining('not meant for shop-api')]);
  });

  test('a session cookie that never reaches the browser is reported, and causes no endless redirects', async () => {
    const store = new session.MemoryStore();
    const sessions = session({
      store,
      secret: 'session secret',
      resave: false,
      saveUninitialized: false,
      cookie: { secure: true },
    });
    const app = await start({
      mode: 'bearer',
      store,
      routes: (app, keycloak) => app.use(sessions, keycloak.protect()),
    });
    expect((await new UserAgent().login(app.url, 'reader')).status).toBe(503);
    expect(app.warnings).toEqual([expect.stringContaining('without the session cookie')]);
  });

  test('an identity that is refused gets no login and no grant', async () => {
    const blocked = new Set(['reader']);
    const identity = { augment: ({ name }) => (blocked.has(name) ? false : undefined) };
    const app = await start({ config: { identity } });
    expect((await new UserAgent().login(app.url, 'reader')).status).toBe(403);
    const token = await realm.token('reader');
    expect((await send(app.url, '/open', { token })).json.grantToken).toBeUndefined();
    await expect(app.keycloak.grantManager.createGrant({ access_token: token })).rejects.toMatchObject({
      code: 'identity-refused',
    });

    const browser = new UserAgent();
    await browser.login(app.url, 'editor');
    blocked.add('editor');
    await app.keycloak.invalidate();
    expect([
      (await browser.request(app.url)).status,
      (await browser.request(`${app.url}/open`)).json.grantToken,
    ]).toEqual([403, undefined]);
  });

  test('a failing authenticated() is only reported', async () => {
    const app = await start();
    app.keycloak.authenticated = () => Promise.reject(new Error('broken'));
    expect((await new UserAgent().login(app.url, 'reader')).json.user).toBe('reader');
    expect(app.warnings).toEqual([expect.stringContaining('authenticated()')]);
  });

  test('defect 13: a missing store or session middleware is named', async () => {
    const bare = await start({ mode: 'bearer' });
    expect((await new UserAgent().request(`${bare.url}/?auth_callback=1&code=x`)).status).toBe(400);
    expect(lastCode(bare)).toBe('login-not-set-up');
    expect((await new UserAgent().request(bare.url)).status).toBe(401);
    expect(() => bare.keycloak.getGrantFromCode('x', {}, {})).toThrow(
      'Cannot exchange code for grant in bearer-only mode',
    );

    const sessionless = await start({ mode: 'bearer', store: new session.MemoryStore() });
    expect((await new UserAgent().request(sessionless.url)).status).toBe(503);
    expect(sessionless.warnings).toEqual([expect.stringContaining('Mount express-session first')]);
    expect((await send(sessionless.url, '/', { token: await realm.token('reader') })).status).toBe(200);
  });
});

describe('a login that the application runs itself', () => {
  test('by loginUrl and getGrantFromCode', async () => {
    const routes = (app, keycloak) => {
      app.get('/begin', (req, res) => {
        req.session.auth_redirect_uri = `http://${req.headers.host}/end`;
        res.redirect(keycloak.loginUrl('own-state', req.session.auth_redirect_uri));
      });
      app.get('/end', (req, res) => keycloak.getGrantFromCode(req.query.code, req, res).then(() => res.redirect('/')));
      app.use(keycloak.middleware(), keycloak.protect(), describeCaller);
    };
    const app = await start({ routes });
    expect((await new UserAgent().login(`${app.url}/begin`, 'editor')).json.user).toBe('editor');
  });

  test.each(['store', 'cookies'])('by obtainDirectly and storeGrant, with %s', async (mode) => {
    const routes = (app, keycloak) => {
      app.get('/begin', async (req, res) => {
        keycloak.storeGrant(await keycloak.grantManager.obtainDirectly('editor', 'editor'), req, res);
        res.redirect('/');
      });
      app.use(keycloak.middleware());
      app.get('/upgrade', async (req, res) => {
        await keycloak.checkPermissions({ permissions: [{ id: 'Orders', scopes: ['edit'] }] }, req);
        res.redirect('/');
      });
      app.get('/end', async (req, res) => {
        (await keycloak.getGrant(req, res)).unstore(req, res);
        res.end();
      });
      app.use(keycloak.protect(), describeCaller);
    };
    const app = await start({ mode, routes });
    const browser = new UserAgent();
    const { json } = await browser.open(`${app.url}/begin`);
    expect(json.user).toBe('editor');
    const upgraded = (await browser.open(`${app.url}/upgrade`)).json;
    expect([claimsOf(upgraded.accessToken).authorization.permissions[0].rsname, upgraded.idToken]).toEqual([
      'Orders',
      json.idToken,
    ]);
    await browser.open(`${app.url}/end`);
    expect((await browser.request(app.url)).status).toBe(302);
  });
});
