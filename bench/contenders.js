// The guards that bench/throughput.js compares. Each gives the middleware for GET /orders/:id.
import { hash } from 'node:crypto';
import { createRequire } from 'node:module';

const peer = createRequire(new URL('peers/', import.meta.url));

async function ours({ config }, settings) {
  const { enforcer } = await import('keycloak-enforcer');
  const paths = [{ name: 'Orders', path: '/orders/*', methods: [{ method: 'GET', scopes: ['view'] }] }];
  // A contender waits for most of the run, and would meet the default lifespan's misses in every few turns.
  const cache = { lifespan: 3_600_000 };
  return [enforcer({ config: { ...config, 'policy-enforcer': { paths, 'decision-cache': cache, ...settings } } })];
}

function connectGuard(Keycloak, config, guard) {
  const keycloak = new Keycloak({}, config);
  return [keycloak.middleware(), guard(keycloak)];
}

const claims = {
  region: "{request.header['x-region']}",
  channel: "{request.parameter['channel']}",
  method: '{request.method}',
};

export const contenders = {
  none: { label: 'No guard', make: () => [] },
  floor: {
    label: 'Hash the token, read a map',
    make() {
      const seen = new Map();
      return [
        (req, _res, next) => {
          const key = hash('sha256', req.headers.authorization);
          if (!seen.has(key)) seen.set(key, true);
          next();
        },
      ];
    },
  },
  cached: { label: 'Cached grant', isOurs: true, make: (realm) => ours(realm) },
  claims: {
    label: 'Cached grant, three request claims',
    isOurs: true,
    make: (realm) => ours(realm, { 'claim-information-point': { claims } }),
  },
  protect: {
    label: 'protect()',
    isOurs: true,
    make: async ({ config }) =>
      connectGuard((await import('keycloak-enforcer')).Keycloak, config, (keycloak) => keycloak.protect('realm:user')),
  },
  // The cache holds far fewer tokens than go round, so each one arrives as a stranger.
  rpt: {
    label: 'RPT seen for the first time',
    isOurs: true,
    tokens: 'rpts',
    make: (realm) => ours(realm, { 'decision-cache': { 'max-entries': 200 } }),
  },
  bearer: {
    label: 'express-oauth2-jwt-bearer',
    tokens: 'rpts',
    make: ({ issuer }) => [peer('express-oauth2-jwt-bearer').auth({ issuerBaseURL: issuer, audience: 'shop-api' })],
  },
  connectProtect: {
    label: 'keycloak-connect protect()',
    make: ({ config }) => connectGuard(peer('keycloak-connect'), config, (keycloak) => keycloak.protect('realm:user')),
  },
  uncached: {
    label: 'Decision cache off',
    isOurs: true,
    make: (realm) => ours(realm, { 'decision-cache': { lifespan: 0 } }),
  },
  connectEnforcer: {
    label: 'keycloak-connect enforcer()',
    make: ({ config }) =>
      connectGuard(peer('keycloak-connect'), config, (keycloak) => keycloak.enforcer('Orders:view')),
  },
};
