// One instance of an application in a process of its own, on the built package. See instance.js.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import { enforcer } from 'keycloak-enforcer';
import { redisStore } from 'keycloak-enforcer/redis';
import { instanceOf } from '../../dist/internal.js';
import { openClient } from './redis.js';

const { config, redis, clockOffset = 0 } = JSON.parse(process.argv[2]);
const realNow = Date.now;
Date.now = () => realNow() + clockOffset;

let { secret } = config.credentials;
const warnings = [];
const opened = redis && (await openClient(redis.library, redis.port, redis.clientOptions));
if (opened && !redis.down) await opened.connecting;
const guard = enforcer({
  config: { ...config, credentials: { secret: () => secret } },
  logger: { debug() {}, warn: (message) => warnings.push(message) },
  ...(opened && { sharedStore: redisStore(opened.client, redis.options) }),
});
const { keycloak } = guard;
const sources = new WeakMap();
const codes = {};
keycloak.on('decision', ({ principal, source, code }) => {
  codes[code] = (codes[code] ?? 0) + 1;
  if (principal) sources.set(principal, source);
});

const app = express().use(guard, (req, res) => res.json({ source: sources.get(req.authorization.principal) }));
const server = app.listen(0, '127.0.0.1');
await once(server, 'listening');

const commands = {
  ready: () => guard.ready(),
  warnings: () => warnings,
  /** How many decisions have had each code. */
  codes: () => codes,
  invalidate: (which) => keycloak.invalidate(which),
  announce(event) {
    const { state, selector } = instanceOf(keycloak);
    return state.announce({ at: realNow(), scope: selector.defaultTenant().scope, ...event });
  },
  /** Resolves to a time by which an invalidation made after `since` had been applied here. */
  async whenInvalidated({ since, subject }) {
    while (!instanceOf(keycloak).state.revocations.isInvalidated(since, '', subject, [])) await sleep(1);
    return Date.now();
  },
  useSecret(value) {
    secret = value;
  },
  /** Ends as an application would, and leaves it to Node to find that nothing is left. */
  async shutDown({ closesEnforcer = true } = {}) {
    server.close();
    server.closeAllConnections();
    if (closesEnforcer) await guard.close();
    opened?.close();
    process.off('disconnect', orphaned);
    setImmediate(() => process.disconnect());
  },
};

const orphaned = () => process.exit(1);
process.on('disconnect', orphaned);
process.on('message', async ({ id, command, argument }) => {
  try {
    process.send({ id, result: await commands[command](argument) });
  } catch (error) {
    process.send({ id, error: error.message });
  }
});
process.send({ port: server.address().port });
