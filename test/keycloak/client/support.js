import { inspect } from 'node:util';
import { Keycloak } from 'keycloak-enforcer';
import { afterEach, expect } from 'vitest';

/** Returns a function that makes instances, which are closed after each test. */
export function instances() {
  const open = [];
  afterEach(() => Promise.all(open.splice(0).map((keycloak) => keycloak.close())));
  return (config, options = {}) => {
    const keycloak = new Keycloak({ logger: { debug() {}, warn() {} }, ...options }, config);
    open.push(keycloak);
    return keycloak;
  };
}

export async function all(items) {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}

export const rejection = (promise) =>
  promise.then(
    () => expect.unreachable('it should have been rejected'),
    (error) => error,
  );

/** All that a logger could print of `value`. */
export const printed = (value) => inspect(value, { depth: null, showHidden: true, maxStringLength: null });

export const audienceMapper = (clientId) => ({
  name: `${clientId} audience`,
  protocol: 'openid-connect',
  protocolMapper: 'oidc-audience-mapper',
  config: { 'included.client.audience': clientId, 'access.token.claim': 'true' },
});

export const account = (username, more) => ({
  username,
  enabled: true,
  email: `${username}@acme.example`,
  firstName: username,
  lastName: 'Account',
  credentials: [{ type: 'password', value: username }],
  ...more,
});

/** The forms that `relay` has passed to the token endpoint. */
export const grantsSeen = (relay) =>
  relay.calls
    .filter(({ url }) => url.endsWith('/token'))
    .map(({ body }) => Object.fromEntries(new URLSearchParams(body)));
