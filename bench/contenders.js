// The guards that bench/throughput.js compares. Each gives the middleware for GET /orders/:id.
import { createRequire } from 'node:module';

const peer = createRequire(new URL('peers/', import.meta.url));

async function ours({ config }, settings, build = 'keycloak-enforcer') {
  const { enforcer } = await import(build);
  const paths = [{ name: 'Orders', path: '/orders/*', methods: [{ method: 'GET', scopes: ['view'] }] }];
  // A contender waits for most of the run, and would meet the default lifespan's misses in every few turns.
  const cache = { lifespan: 3_600_000 };
  const guard = enforcer({ config: { ...config, 'policy-enforcer': { paths, 'decision-cache': cache, ...settings } } });
  await guard.ready();
  return [guard];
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

/** Transfers has a role policy and a regex policy on `amount`. The id is new in each request, so no cache can help. */
async function newQuestions(realm, mode) {
  let made = 0;
  const number = (req, _res, next) => {
    req.headers['x-request-id'] = String(made++);
    next();
  };
  const pushed = { amount: "{request.header['x-amount']}", id: "{request.header['x-request-id']}" };
  const paths = [{ name: 'Transfers', path: '/orders/*', 'claim-information-point': { claims: pushed } }];
  return [number, ...(await ours(realm, { paths, 'local-evaluation': { mode } }))];
}

export const contenders = {
  none: { label: 'No guard', make: () => [] },
  floor: {
    label: 'Look the token up, set a member',
    make() {
      const seen = new Map();
      return [
        (req, _res, next) => {
          const token = req.headers.authorization;
          if (!seen.has(token)) seen.set(token, { token });
          req.authorization = seen.get(token);
          next();
        },
      ];
    },
  },
  cached: { label: 'Cached grant', isOurs: true, make: (realm) => ours(realm) },
  ...(process.env.BENCH_BESIDE && {
    beside: { label: 'Cached grant, BENCH_BESIDE', make: (realm) => ours(realm, {}, process.env.BENCH_BESIDE) },
  }),
  claims: {
    label: 'Cached grant, three request claims',
    isOurs: true,
    make: (realm) => ours(realm, { 'claim-information-point': { claims } }),
  },
  local: { label: 'New question, in process', isOurs: true, make: (realm) => newQuestions(realm, 'on') },
  remote: { label: 'New question, by Keycloak', isOurs: true, make: (realm) => newQuestions(realm, 'off') },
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
  dpop: {
    label: 'DPoP, with a permission',
    isOurs: true,
    tokens: 'holders',
    make: (realm) => ours(realm, { 'local-evaluation': { mode: 'on' } }),
  },
  bearerDpop: {
    label: 'express-oauth2-jwt-bearer, DPoP',
    tokens: 'holders',
    make: ({ issuer }) => [
      peer('express-oauth2-jwt-bearer').auth({
        issuerBaseURL: issuer,
        audience: 'shop-api',
        dpop: { enabled: true, required: true },
      }),
    ],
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
