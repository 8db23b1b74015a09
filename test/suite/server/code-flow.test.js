import * as oidc from 'openid-client';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { send } from '../../support/http.js';
import { startRealm } from '../../support/realm.js';
import { OIDC, refusal, wireRealm } from '../../support/wire-realm.js';

// Nothing listens here: the tests read the redirects and do not follow them.
const CALLBACK = 'http://127.0.0.1:3000/app/callback';
let realm;
let client;

beforeAll(async () => {
  realm = await startRealm(wireRealm());
  const authentication = oidc.ClientSecretBasic('web secret:+%');
  client = await oidc.discovery(new URL(realm.issuer), 'web', undefined, authentication, {
    execute: [oidc.allowInsecureRequests],
  });
});
afterAll(() => realm?.close());

function newBrowser() {
  const cookies = new Map();
  async function open(address, form) {
    const url = new URL(address, realm.issuer);
    const cookie = [...cookies].map((pair) => pair.join('=')).join('; ');
    const response = await send(url.origin, url.pathname + url.search, { form, headers: { cookie } });
    for (const line of response.headers['set-cookie'] ?? []) cookies.set(.../^([^=]+)=([^;]*)/.exec(line).slice(1));
    const { location } = response.headers;
    return { ...response, location: location && new URL(location) };
  }
  function submit({ text }, fields) {
    const action = /<form[^>]* action="([^"]+)"/.exec(text)[1].replaceAll('&amp;', '&');
    const code = /name="session_code" value="([^"]+)"/.exec(text)?.[1];
    return open(action, { ...fields, ...(code && { session_code: code }) });
  }
  return { open, submit };
}

const loginUrl = (parameters) =>
  oidc.buildAuthorizationUrl(client, { redirect_uri: CALLBACK, scope: 'openid', ...parameters });
const READER = { username: 'reader', password: 'reader' };

async function logIn(browser = newBrowser(), parameters = {}) {
  return (await browser.submit(await browser.open(loginUrl(parameters)), READER)).location;
}

function exchange(location, more) {
  const form = {
    client_id: 'web',
    client_secret: 'web secret:+%',
    redirect_uri: CALLBACK,
    code: location.searchParams.get('code'),
  };
  return realm.grant({ grant_type: 'authorization_code', ...form, ...more });
}

test('login with state, nonce and PKCE, then userinfo, refresh and logout', async () => {
  const browser = newBrowser();
  const verifier = oidc.randomPKCECodeVerifier();
  const challenge = { code_challenge: await oidc.calculatePKCECodeChallenge(verifier), code_challenge_method: 'S256' };
  const location = await logIn(browser, { state: 'a b&c', nonce: 'once', ...challenge });
  expect(location.searchParams.get('iss')).toBe(realm.issuer);
  const checks = { expectedState: 'a b&c', expectedNonce: 'once', pkceCodeVerifier: verifier, maxAge: 600 };
  const tokens = await oidc.authorizationCodeGrant(client, location, checks);
  const { sub, sid } = tokens.claims();
  expect(sid).toBe(location.searchParams.get('session_state'));
  expect((await oidc.fetchUserInfo(client, tokens.access_token, sub)).preferred_username).toBe('reader');
  const refreshed = await oidc.refreshTokenGrant(client, tokens.refresh_token);
  expect(refreshed.claims().sub).toBe(sub);

  const leaving = { id_token_hint: tokens.id_token, post_logout_redirect_uri: CALLBACK, state: 'bye' };
  expect(String((await browser.open(oidc.buildEndSessionUrl(client, leaving))).location)).toBe(`${CALLBACK}?state=bye`);
  await expect(oidc.refreshTokenGrant(client, refreshed.refresh_token)).rejects.toMatchObject({
    error: 'invalid_grant',
  });
  expect((await browser.open(loginUrl({ prompt: 'none' }))).location.searchParams.get('error')).toBe('login_required');
});

test('a logged-in browser gets a code at once, unless it is asked to log in again', async () => {
  const browser = newBrowser();
  await logIn(browser);
  expect((await exchange((await browser.open(loginUrl({ prompt: 'none' }))).location)).status).toBe(200);
  expect((await browser.open(loginUrl({ response_mode: 'fragment' }))).location.hash).toContain('code=');
  expect((await browser.open(loginUrl({ prompt: 'login' }))).text).toContain('type="password"');
});

test('a wrong password shows the form again, with the name as text', async () => {
  const browser = newBrowser();
  const again = await browser.submit(await browser.open(loginUrl()), { username: '"><b>x', password: 'x' });
  expect([again.status, again.text.includes('"><b>x')]).toEqual([200, false]);
  expect(again.text).toContain('Invalid username or password');
  expect((await browser.submit(again, READER)).status).toBe(302);
});

test("another browser cannot submit this one's form", async () => {
  expect((await newBrowser().submit(await newBrowser().open(loginUrl()), READER)).status).toBe(400);
});

describe('a code', () => {
  test('works once, and its second use ends what the first one got', async () => {
    const location = await logIn();
    const { json } = await exchange(location);
    expect(refusal(await exchange(location))).toEqual([400, 'invalid_grant']);
    expect((await realm.call(`${OIDC}/userinfo`, { token: json.access_token })).status).toBe(401);
  });

  const challenge = { code_challenge: 'a'.repeat(43), code_challenge_method: 'S256' };
  test.each([
    ['another redirect URI', {}, { redirect_uri: `${CALLBACK}/other` }],
    ['another client', {}, { client_id: 'shop-api', client_secret: 'shop-api-secret' }],
    ['no verifier', challenge, {}],
    ['a wrong verifier', challenge, { code_verifier: 'a'.repeat(43) }],
    ['a verifier without a challenge', {}, { code_verifier: 'a'.repeat(43) }],
  ])('is refused with %s', async (_, parameters, form) => {
    expect(refusal(await exchange(await logIn(newBrowser(), parameters), form))).toEqual([400, 'invalid_grant']);
  });
});

describe('a bad authorization request', () => {
  test.each([
    [{ client_id: 'other' }],
    [{ redirect_uri: 'http://other.example/app/x' }],
    [{ redirect_uri: 'http://127.0.0.1:3000/application' }],
    [{ redirect_uri: 'http://127.0.0.1:3000/app/../admin' }],
    [{ redirect_uri: 'http://127.0.0.1:3000@other.example/app/x' }],
  ])('%j gets a page and no redirect', async (parameters) => {
    const { status, location } = await newBrowser().open(loginUrl(parameters));
    expect([status, location]).toEqual([400, undefined]);
  });

  test.each([
    [{ scope: 'other' }, 'invalid_scope'],
    [{ response_type: 'other' }, 'unsupported_response_type'],
    [{ code_challenge: 'short' }, 'invalid_request'],
    [{ client_id: 'strict', redirect_uri: 'http://127.0.0.1/cb' }, 'invalid_request'],
  ])('%j is sent back with %s', async (parameters, error) => {
    const { location } = await newBrowser().open(loginUrl({ state: 's', ...parameters }));
    expect(Object.fromEntries(location.searchParams)).toMatchObject({ error, state: 's', iss: realm.issuer });
  });
});

describe('logout', () => {
  test('without an ID token, the user must confirm', async () => {
    const browser = newBrowser();
    await logIn(browser);
    const page = await browser.open(oidc.buildEndSessionUrl(client, { post_logout_redirect_uri: CALLBACK }));
    expect([page.status, page.text.includes('id="kc-logout"')]).toEqual([200, true]);
    expect(String((await browser.submit(page, { confirmLogout: 'Logout' })).location)).toBe(CALLBACK);
    expect((await browser.open(loginUrl())).status).toBe(200);
  });

  test.each([[{ post_logout_redirect_uri: 'http://other.example/' }], [{ id_token_hint: 'x' }]])(
    '%j is refused',
    async (parameters) => {
      expect((await newBrowser().open(oidc.buildEndSessionUrl(client, parameters))).status).toBe(400);
    },
  );
});
