// Certificate-bound tokens (RFC 8705), which Keycloak issues over mutual TLS.
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import express from 'express';
import * as openid from 'openid-client';
import { Agent, fetch } from 'undici';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { hosts } from '../../support/hosts.js';
import { send } from '../../support/http.js';
import { acmeRealm, claimsOf, clientOf, startRealm } from '../../support/realm.js';
import { startApp, watchedKeycloak } from '../../support/shop.js';

const { KEYCLOAK_HTTPS_URL: httpsUrl, KEYCLOAK_CERTIFICATES: folder } = process.env;
const read = (name) => readFileSync(join(folder, name), 'utf8');
const pairOf = (name) => name && { cert: read(`${name}.pem`), key: read(`${name}.key`) };
const fetchAs = (name) => (url, options) =>
  fetch(url, {
    ...options,
    dispatcher: new Agent({ connect: { ca: read('ca.pem'), ...pairOf(name) }, pipelining: 0 }),
  });

describe.runIf(httpsUrl)('a certificate-bound token', () => {
  let realm;
  let token;
  const config = (more) => realm.config({ 'auth-server-url': httpsUrl, truststore: read('ca.pem'), ...more });

  beforeAll(async () => {
    const acme = acmeRealm();
    clientOf(acme, 'other-api').attributes = { 'tls.client.certificate.bound.access.tokens': 'true' };
    realm = await startRealm(acme);
    const options = { [openid.customFetch]: fetchAs('client') };
    const issuer = new URL(`${httpsUrl}/realms/${realm.name}`);
    const client = await openid.discovery(issuer, 'other-api', 'other-api-secret', undefined, options);
    token = (await openid.genericGrantRequest(client, 'password', { username: 'reader', password: 'reader' }))
      .access_token;
    expect(claimsOf(token).cnf).toHaveProperty(['x5t#S256']);
  });
  afterAll(() => realm.close());

  async function overTls(listener) {
    const server = createServer({ ...pairOf('server'), requestCert: true, rejectUnauthorized: false }, listener);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close());
    const url = `https://127.0.0.1:${server.address().port}/orders/7`;
    return (name, method) => fetchAs(name)(url, { method, headers: { authorization: `Bearer ${token}` } });
  }

  test.each(Object.keys(hosts))("passes on %s with its connection's certificate, and no other", async (host) => {
    const plain = await hosts[host](watchedKeycloak(config()).keycloak);
    onTestFinished(plain.close);
    const ask = await overTls(plain.server.listeners('request')[0]);
    const statuses = [];
    for (const name of ['client', 'stranger', undefined]) statuses.push((await ask(name)).status);
    expect(statuses).toEqual([200, 401, 401]);
    expect((await send(plain.url, '/orders/7', { token })).status).toBe(401);
  });

  test('is judged by Keycloak, and never traded for an RPT', async () => {
    const { keycloak } = watchedKeycloak(config());
    const app = express().delete('/orders/7', keycloak.enforcer('Orders:delete'));
    app.use(keycloak.middleware(), keycloak.enforcer('Orders:view', { response_mode: 'token' }), async (req, res) => {
      const direct = await keycloak
        .checkPermissions({ permissions: [{ id: 'Orders' }] }, req)
        .catch(({ code }) => code);
      res.json({ rpt: req.authorization.rpt, attached: req.kauth.grant.access_token.token, direct });
    });
    const ask = await overTls(app);
    expect(await (await ask('client')).json()).toEqual({ attached: token, direct: 'token-sender-bound' });
    expect((await ask('client', 'DELETE')).status).toBe(403);
  });

  test("passes by a header's certificate only from a trusted proxy", async () => {
    const status = async (settings, trusted, value) => {
      const mount = (app, keycloak) => app.set('trust proxy', trusted).use(keycloak.enforcer());
      const app = await startApp(config({ 'client-certificate': settings }), { mount });
      return app.status('/orders/7', token, { headers: { 'x-client-cert': value } });
    };
    const header = 'X-Client-Cert';
    const [pem, other] = ['client', 'stranger'].map((name) => encodeURIComponent(read(`${name}.pem`)));
    const base64 = new X509Certificate(read('client.pem')).raw.toString('base64');
    for (const value of [pem, base64, `:${base64}:`]) expect(await status({ header }, 'loopback', value)).toBe(200);
    expect(await status({ header, proxies: '127.0.0.0/8' }, false, pem)).toBe(200);
    for (const refused of [
      [undefined, true, pem],
      [{ header }, false, pem],
      [{ header, proxies: '10.0.0.1' }, true, pem],
      [{ header }, true, other],
      [{ header }, true, [pem, other]],
      [{ header }, true, ''],
    ])
      expect(await status(...refused)).toBe(401);
  });
});
