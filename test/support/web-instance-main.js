// One instance of an application with browser logins, in a process of its own. See web-instance.js.
import { once } from 'node:events';
import { RedisStore } from 'connect-redis';
import express from 'express';
import session from 'express-session';
import { createClient } from 'redis';

const { build, config, redisPort, options } = JSON.parse(process.argv[2]);
const { Keycloak } = await import(new URL('index.js', build));
const { redisStore } = await import(new URL('store/redis.js', build));
const secret = 'a test secret of at least 32 characters';

const client = await createClient({ socket: { host: '127.0.0.1', port: redisPort } }).connect();
const store = new RedisStore({ client });
const logger = { debug() {}, warn: (warning) => process.send({ warning }) };
const app = express().use('/store', session({ store, secret, resave: false, saveUninitialized: false }));

const keycloaks = Object.entries({ store: { store }, cookies: { cookies: { secret } } }).map(([mode, keeping]) => {
  const sharedStore = redisStore(client, { secret, ...options });
  const keycloak = new Keycloak({ ...keeping, sharedStore, logger }, config);
  const routes = express.Router().use(keycloak.middleware());
  routes.post('/invalidate', (_req, res) => keycloak.invalidate().then(() => res.end()));
  routes.post('/leave', (req, res) => keycloak.logout(req, res).then(() => res.end()));
  routes.get('/orders', keycloak.enforcer('Orders:view'), (req, res) => res.json(req.authorization.accessToken));
  app.use(`/${mode}`, routes);
  return keycloak;
});
await Promise.all(keycloaks.map((keycloak) => keycloak.ready()));
const server = app.listen(0, '127.0.0.1');
await once(server, 'listening');

process.once('disconnect', () => process.exit(1));
process.once('SIGTERM', async () => {
  await once(server.close(), 'close');
  await Promise.all(keycloaks.map((keycloak) => keycloak.close()));
  await client.close();
  process.exit(0);
});
process.send({ port: server.address().port });
