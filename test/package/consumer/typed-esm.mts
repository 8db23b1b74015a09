import { type Decision, enforcer } from 'keycloak-enforcer';
import type { redisStore } from 'keycloak-enforcer/redis';
import { startDevServer } from 'keycloak-enforcer/testing';
import exercise from './exercise.cjs';

export type Store = ReturnType<typeof redisStore>;

export function outcomeOfGrant(decision: Decision): 'granted' | undefined {
  return decision.granted ? decision.outcome : undefined;
}

export function misuse(): void {
  // @ts-expect-error A misspelt option does not compile.
  enforcer({ confg: {} });
  // @ts-expect-error Nor does a misspelt permission.
  enforcer().keycloak.enforcer({ resource: 'Orders', scope: 'view' });
}

const server = await startDevServer();
await exercise(enforcer({ config: server.config }), server);
