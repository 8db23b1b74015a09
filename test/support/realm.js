import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { adminClient, importRealm } from '../../scripts/keycloak-admin.mjs';
import { send } from './http.js';
import { startRelay } from './relay.js';

export const UMA_GRANT = 'urn:ietf:params:oauth:grant-type:uma-ticket';
export const onKeycloak = Boolean(process.env.KEYCLOAK_URL);

/** A fresh copy of the example realm, where each account's password is its name. Its service account is the default one. */
export function acmeRealm() {
  const realm = JSON.parse(readFileSync(new URL('../../examples/acme-realm.json', import.meta.url)));
  return { ...realm, users: realm.users.filter(({ serviceAccountClientId }) => !serviceAccountClientId) };
}

export const clientOf = (realm, clientId = 'shop-api') => realm.clients.find((client) => client.clientId === clientId);

export const claimsOf = (token) => JSON.parse(Buffer.from(token.split('.')[1], 'base64url'));

export const ticketOf = (response) => /ticket="([^"]+)"/.exec(response.headers['www-authenticate'])?.[1];

async function hostOnKeycloak(realm) {
  const url = process.env.KEYCLOAK_URL;
  const admin = adminClient(url);
  // Cheap password hashes: the tests log in hundreds of times.
  await importRealm(admin, { passwordPolicy: 'hashAlgorithm(pbkdf2-sha256) and hashIterations(1)', ...realm });
  return {
    url,
    admin: (method, path, body) => admin(method, `/${realm.realm}${path}`, body),
    close: () => admin('DELETE', `/${realm.realm}`),
  };
}

async function hostEmbedded(realm) {
  const { startDevServer } = await import('../../src/dev-server/testing.ts');
  const scripts = fileURLToPath(new URL('../fixtures/scripts', import.meta.url));
  const server = await startDevServer({ realm, scripts });
  return { url: server.url, close: () => server.close() };
}

/**
 * Serves a realm under a name of its own, on the real Keycloak if KEYCLOAK_URL is set and else on the embedded server.
 * `config` reaches it through `relay`, which is also the issuer; the helpers here go around the relay.
 * `admin(method, path, body)`, below the realm, exists on the real server only.
 */
export async function startRealm(representation = acmeRealm(), { embedded = !onKeycloak } = {}) {
  const name = `${representation.realm}-${randomBytes(4).toString('hex')}`;
  const host = await (embedded ? hostEmbedded : hostOnKeycloak)({ ...representation, realm: name });
  const relay = await startRelay(host.url);

  const call = (path, options = {}) =>
    send(host.url, `/realms/${name}${path}`, {
      ...options,
      headers: { host: new URL(relay.url).host, ...options.headers },
    });
  const credentials = (clientId) => {
    const secret = clientOf(representation, clientId)?.secret;
    return { client_id: clientId, ...(secret && { client_secret: secret }) };
  };
  const grant = (form, token) => call('/protocol/openid-connect/token', { form, token });
  const must = ({ status, text, json }) => {
    if (status >= 300) throw new Error(`the server answered ${status} ${text}`);
    return json;
  };
  const login = async (username, client = 'shop-spa', scope = 'openid') =>
    must(await grant({ grant_type: 'password', scope, username, password: username, ...credentials(client) }));
  const serviceToken = async (client = 'shop-api') =>
    must(await grant({ grant_type: 'client_credentials', ...credentials(client) })).access_token;

  return {
    name,
    relay,
    serverUrl: host.url,
    issuer: `${relay.url}/realms/${name}`,
    admin: host.admin,
    /** A keycloak.json for shop-api, with `extra` keys. */
    config: (extra) => ({
      realm: name,
      'auth-server-url': relay.url,
      resource: 'shop-api',
      credentials: { secret: 'shop-api-secret' },
      'bearer-only': true,
      ...extra,
    }),
    call,
    grant,
    login,
    serviceToken,
    token: async (username, client) => (await login(username, client)).access_token,
    async rpt(token, permission, { audience = 'shop-api', claims } = {}) {
      const pushed = claims && {
        claim_token: Buffer.from(JSON.stringify(claims)).toString('base64'),
        claim_token_format: 'urn:ietf:params:oauth:token-type:jwt',
      };
      return must(await grant({ grant_type: UMA_GRANT, audience, permission, ...pushed }, token)).access_token;
    },
    redeem: (ticket, token, submit = false) => grant({ grant_type: UMA_GRANT, ticket, submit_request: submit }, token),
    async logout({ refresh_token }, client = 'shop-spa') {
      must(await call('/protocol/openid-connect/logout', { form: { refresh_token, ...credentials(client) } }));
    },
    protection: async (method, path, json, token) =>
      must(await call(`/authz/protection${path}`, { method, json, token: token ?? (await serviceToken()) })),
    async close() {
      relay.close();
      await host.close();
    },
  };
}
