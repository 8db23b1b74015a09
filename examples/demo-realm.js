// Lends a demo a realm of its own on the Keycloak of `npm run keycloak`, or at KEYCLOAK_URL.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { adminClient } from '../scripts/keycloak-admin.mjs';

const server = process.env.KEYCLOAK_URL ?? 'http://127.0.0.1:8180';

/** Each account's password is its name. */
export const account = (username, more) => ({
  username,
  enabled: true,
  email: `${username}@acme.example`,
  firstName: username,
  lastName: 'Account',
  credentials: [{ type: 'password', value: username }],
  ...more,
});

export const audience = (clientId) => ({
  name: `${clientId} audience`,
  protocol: 'openid-connect',
  protocolMapper: 'oidc-audience-mapper',
  config: { 'included.client.audience': clientId, 'access.token.claim': 'true' },
});

/** The public client `web` stands for a browser application that calls `api`. */
export const webClient = (api) => ({
  clientId: 'web',
  publicClient: true,
  directAccessGrantsEnabled: true,
  protocolMappers: [audience(api)],
});

/** The settings of a resource server with one resource, which is open to whoever comes through `client`. */
export const offering = (resource, client) => ({
  serviceAccountsEnabled: true,
  authorizationServicesEnabled: true,
  authorizationSettings: {
    allowRemoteResourceManagement: true,
    resources: [{ name: resource }],
    policies: [
      { name: 'Known client', type: 'client', config: { clients: `["${client}"]` } },
      { name: 'Access', type: 'resource', config: { resources: `["${resource}"]`, applyPolicies: '["Known client"]' } },
    ],
  },
});

/** Imports `representation`, runs `demo`, and cleans up. */
export async function withRealm(representation, demo) {
  const admin = adminClient(server);
  const realm = `demo-${randomBytes(4).toString('hex')}`;
  await admin('POST', '', { ...representation, realm, enabled: true }).catch((cause) => {
    throw new Error(`No realm could be made at ${server}. Start Keycloak with \`npm run keycloak\`.`, { cause });
  });
  const listeners = [];
  try {
    await demo({
      config: { realm, 'auth-server-url': server, 'bearer-only': true },
      admin: (method, path, body) => admin(method, `/${realm}${path}`, body),
      async login(username) {
        const body = new URLSearchParams({ grant_type: 'password', client_id: 'web', username, password: username });
        const answer = await fetch(`${server}/realms/${realm}/protocol/openid-connect/token`, { method: 'POST', body });
        return (await answer.json()).access_token;
      },
      async serve(app) {
        const listener = app.listen(0, '127.0.0.1');
        listeners.push(listener);
        await once(listener, 'listening');
        return `http://127.0.0.1:${listener.address().port}`;
      },
    });
  } finally {
    for (const listener of listeners) listener.close().closeAllConnections();
    await admin('DELETE', `/${realm}`);
  }
}
