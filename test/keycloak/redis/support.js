import { randomUUID } from 'node:crypto';
import { redisStore } from 'keycloak-enforcer/redis';
import { expect, onTestFinished, vi } from 'vitest';
import { instanceOf } from '../../../src/instance.ts';
import { openClient } from '../../support/redis.js';
import { watchedKeycloak } from '../../support/shop.js';

/** Patient enough that a busy machine does not pass for a slow Redis. */
export const PATIENT = { timeout: 10_000, maxWait: 20_000 };

export const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 25 });

export const newPrefix = () => `test-${randomUUID().slice(0, 8)}:`;

/** An instance in this process, closed when the test ends. */
export async function startMember(realm, port, { library = 'redis', clientOptions, down, settings, ...options } = {}) {
  const { client, connecting, close } = await openClient(library, port, clientOptions);
  onTestFinished(close);
  if (!down) await connecting;
  const config = realm.config({ 'policy-enforcer': { 'decision-cache': { lifespan: 600_000 }, ...settings } });
  const { keycloak, warnings } = watchedKeycloak(config, {
    sharedStore: redisStore(client, { ...PATIENT, ...options }),
  });
  await keycloak.ready();
  const { state, selector } = instanceOf(keycloak);
  const { scope } = selector.defaultTenant();
  return {
    keycloak,
    client,
    warnings,
    announce: (event) => state.announce({ at: Date.now(), scope, ...event }),
    /** `cache`, `server` or `token` for a grant, and else the refusal's code. */
    async outcome(token, permissions = 'Orders:view', claims = undefined) {
      const decision = await keycloak.authorize({ token, permissions, claims });
      return decision.granted ? decision.source : decision.code;
    },
    /** Resolves when `other` has applied all that this member has announced, since the log keeps its order. */
    async heardBy(other) {
      const marker = randomUUID();
      // It is delivered even if that takes too long for the promise.
      await state.announce({ type: 'not-before', at: 1, scope: marker }).catch(() => {});
      await eventually(() => expect(instanceOf(other.keycloak).state.revocations.notBefore(marker)).toBe(1));
    },
  };
}

/** Keycloak answers the next question now, and the answer stays on its way until `release`. */
export function holdNextAnswer(realm) {
  onTestFinished(() => {
    realm.relay.state = 'up';
  });
  return new Promise((held) => {
    realm.relay.state = async (_req, res, forward, { body, headers }) => {
      if (!body.includes('uma-ticket')) return forward();
      realm.relay.state = 'up';
      const { status, text } = await realm.call('/protocol/openid-connect/token', { body, headers });
      held({ release: () => res.writeHead(status, { 'content-type': 'application/json' }).end(text) });
    };
  });
}
