import { inspect } from 'node:util';
import { Keycloak } from 'keycloak-enforcer';
import { afterEach, expect } from 'vitest';

export { account, audience as audienceMapper } from '../../../examples/demo-realm.js';

/** Returns a function that makes instances, which are closed after each test. */
export function instances() {
  const open = [];
  afterEach(() => Promise.all(open.splice(0).map((keycloak) => keycloak.close())));
  return (config, options = {}) => {
    // A busy machine must not fail a test.
    const patient = typeof config === 'object' ? { 'socket-timeout-millis': 30_000, ...config } : config;
    const keycloak = new Keycloak({ logger: { debug() {}, warn() {} }, ...options }, patient);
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

/** The forms that `relay` has passed to the token endpoint. */
export const grantsSeen = (relay) =>
  relay.calls
    .filter(({ url }) => url.endsWith('/token'))
    .map(({ body }) => Object.fromEntries(new URLSearchParams(body)));
