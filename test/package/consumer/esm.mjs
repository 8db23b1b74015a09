import { enforcer } from 'keycloak-enforcer';
import { startDevServer } from 'keycloak-enforcer/testing';
import exercise from './exercise.cjs';

const server = await startDevServer();
await exercise(enforcer({ config: server.config }), server);
