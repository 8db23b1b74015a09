import { Keycloak } from 'keycloak-enforcer';
import { redisStore } from 'keycloak-enforcer/redis';
import { expect, onTestFinished, test } from 'vitest';

/** What `redis` gives before it is connected. */
const client = { isOpen: false, duplicate() {}, sendCommand() {} };

test.each([undefined, 'redis://127.0.0.1', {}, Promise.resolve(client)])('%s is no client', (given) => {
  expect(() => redisStore(given)).toThrow('redisStore() needs a client');
});

test.each([
  [{ prefx: 'a' }, 'Did you mean "prefix"?'],
  [{ prefix: '{a}' }, '"prefix" must be a string without braces'],
  [{ secret: 'short' }, '"secret" must be a string of at least 32'],
  [{ secret: undefined }, '"secret" must be a string of at least 32'],
  [{ timeout: 0 }, '"timeout" must be a whole number'],
  [{ maxWait: '100' }, '"maxWait" must be a whole number'],
  [{ logoutRetention: Infinity }, '"logoutRetention" must be a whole number'],
  [null, 'the options must be an object'],
])('the options %o are refused', (options, message) => {
  expect(() => redisStore(client, options)).toThrow(message);
});

test('a store serves one Keycloak object', () => {
  const options = { sharedStore: redisStore(client) };
  const config = { realm: 'acme', 'auth-server-url': 'http://127.0.0.1:1', resource: 'shop-api' };
  const first = new Keycloak(options, config);
  onTestFinished(() => first.close());
  expect(() => new Keycloak(options, config)).toThrow('Call redisStore() for each');
});
