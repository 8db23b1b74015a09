const { once } = require('node:events');
const express = require('express');
const session = require('express-session');
const Keycloak = require('keycloak-enforcer');
const { redisStore } = require('keycloak-enforcer/redis');
const testing = require('keycloak-enforcer/testing');
const { createClient } = require('redis');
const tour = require('./tour.cjs');

jest.setTimeout(60_000);

let dev;
beforeAll(async () => {
  dev = await testing.startDevServer();
});
afterAll(() => dev.close());

test('the tour', async () => {
  expect(await tour(Keycloak, testing, require('keycloak-enforcer/fetch'))).toEqual(require('./tour.json'));
});

test('every entry loads', () => {
  expect(Object.entries(require('./entries.cjs')).filter(([, value]) => value === undefined)).toEqual([]);
});

test("under the alias, keycloak-connect's API guards a route, with the classes of its deep imports", async () => {
  const Connect = require('keycloak-connect');
  const Token = require('keycloak-connect/middleware/auth-utils/token');
  const store = new session.MemoryStore();
  const keycloak = new Connect({ store }, dev.config);
  const server = express()
    .use(session({ store, secret: 'secret', resave: false, saveUninitialized: false }), keycloak.middleware())
    .get('/', keycloak.protect('realm:user'), (req, res) => res.json(req.kauth.grant.access_token instanceof Token))
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  const get = async (user) =>
    fetch(`http://127.0.0.1:${server.address().port}`, {
      headers: { authorization: `Bearer ${await dev.tokenFor(user)}` },
    });
  const answers = [await (await get('reader')).json(), (await get('outsider')).status];
  server.close().closeAllConnections();
  await keycloak.close();
  expect(answers).toEqual([true, 403]);
});

test('two instances share a decision through Redis', async () => {
  const client = await createClient({ url: process.env.REDIS_URL }).connect();
  const token = await dev.tokenFor('reader');
  const open = () => new Keycloak({ sharedStore: redisStore(client, { timeout: 5000 }) }, dev.config);
  const sources = [];
  for (const keycloak of [open(), open()]) {
    await keycloak.ready();
    sources.push((await keycloak.authorize({ token, permissions: 'Orders:view' })).source);
    await keycloak.close();
  }
  await client.close();
  expect(sources).toEqual(['server', 'cache']);
});

test("a configuration from outside Jest's sandbox has its variables filled in", () => {
  const keycloak = new Keycloak({}, structuredClone({ ...dev.config, credentials: { secret: '${env.UNSET:filled}' } }));
  expect(keycloak.config.secret).toBe('filled');
});
