// The heap while a million distinct tokens and paths pass, at the default cache sizes.
// Keycloak cannot issue that many in good time, so a stand-in signs tokens shaped like its own, and grants.
// `memory.js [REQUESTS] [--local]`: with the flag, each token also puts a question that is decided in process.
import { generateKeyPairSync, randomUUID, sign } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { parseArgs } from 'node:util';
import { inParallel, megabytes, settledHeap, startChild } from './support.js';

const RESOURCE = {
  _id: randomUUID(),
  name: 'Orders',
  owner: { id: 'server' },
  ownerManagedAccess: false,
  uris: ['/orders/*'],
  scopes: [{ name: 'view' }],
};
const PLAIN = { logic: 'POSITIVE', decisionStrategy: 'UNANIMOUS', config: {}, resources: [], scopes: [] };
const POLICY = { ...PLAIN, id: 'policy', name: 'Users', type: 'role', config: { roles: '[{"id":"role"}]' } };
const PERMISSION = { ...PLAIN, id: 'permission', name: 'Orders', type: 'resource', resources: [RESOURCE._id] };

/** By the last segment of the path. */
const adminAnswers = (url) => ({
  acme: {},
  'resource-server': {
    id: 'server',
    name: 'shop-api',
    policyEnforcementMode: 'ENFORCING',
    decisionStrategy: 'UNANIMOUS',
  },
  resource: [RESOURCE],
  policy: url.includes('type=uma') ? [] : [POLICY, PERMISSION],
  dependentPolicies: [PERMISSION],
  associatedPolicies: [POLICY],
  roles: [{ id: 'role', name: 'user' }],
});

const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

async function standIn() {
  const [key] = await once(process, 'message');
  const server = createServer(async (req, res) => {
    const body = Buffer.concat(await req.toArray()).toString();
    const issuer = `http://${req.headers.host}/realms/acme`;
    const answers = {
      ...(req.url.startsWith('/admin/') && adminAnswers(req.url)),
      'uma2-configuration': {
        issuer,
        jwks_uri: `${issuer}/keys`,
        token_endpoint: `${issuer}/token`,
        resource_registration_endpoint: `${issuer}/resources`,
      },
      keys: { keys: [key] },
      resources: [req.url.includes('deep=true') ? RESOURCE : RESOURCE._id],
      token: body.includes('uma-ticket')
        ? [{ rsid: RESOURCE._id, rsname: 'Orders', scopes: ['view'] }]
        : { access_token: 'service', expires_in: 3600 },
    };
    res.end(JSON.stringify(answers[/([\w-]+)(\?|$)/.exec(req.url)[1]]));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  process.on('disconnect', () => process.exit());
  process.send(`http://127.0.0.1:${server.address().port}`);
}

function tokenOf(issuer, privateKey, index) {
  const now = Math.floor(Date.now() / 1000);
  const name = `account-${index}`;
  const claims = {
    ...{
      exp: now + 3600,
      iat: now,
      jti: randomUUID(),
      iss: issuer,
      aud: ['shop-api', 'account'],
      sub: randomUUID(),
      typ: 'Bearer',
      azp: 'shop-spa',
      sid: randomUUID(),
    },
    'allowed-origins': ['https://shop.acme.example'],
    realm_access: { roles: ['default-roles-acme', 'offline_access', 'uma_authorization', 'user'] },
    resource_access: { account: { roles: ['manage-account', 'manage-account-links', 'view-profile'] } },
    ...{
      acr: '1',
      scope: 'openid profile email',
      email_verified: true,
      name,
      preferred_username: name,
      given_name: name,
      family_name: name,
      email: `${name}@acme.example`,
    },
  };
  const signed = `${encode({ alg: 'ES256', typ: 'JWT', kid: 'key' })}.${encode(claims)}`;
  return `${signed}.${sign('sha256', Buffer.from(signed), { key: privateKey, dsaEncoding: 'ieee-p1363' }).toString('base64url')}`;
}

async function measure(total, local) {
  const { enforcer } = await import('keycloak-enforcer');
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const server = startChild('memory.js', 'stand-in');
  const url = await server.ask({ ...publicKey.export({ format: 'jwk' }), kid: 'key' });
  const guard = enforcer({
    config: {
      realm: 'acme',
      'auth-server-url': url,
      resource: 'shop-api',
      credentials: { secret: 'secret' },
      'policy-enforcer': { 'local-evaluation': { mode: local ? 'on' : 'off' } },
    },
  });
  await guard.ready();
  let inProcess = 0;
  if (local) guard.keycloak.on('decision', ({ source }) => (inProcess += Number(source === 'local')));
  guard.keycloak.accessDenied = (_req, res, _next, { reason }) => res.fail(new Error(reason));
  const send = (path, authorization) =>
    new Promise((resolve, fail) => guard({ method: 'GET', url: path, headers: { authorization } }, { fail }, resolve));
  const pass = async (index) => {
    const authorization = `Bearer ${tokenOf(`${url}/realms/acme`, privateKey, index)}`;
    await send(`/orders/${index}`, authorization);
    if (local) await send(`/orders/${index}`, authorization);
  };
  const rows = [{ requests: 0, 'heap MB': megabytes(settledHeap()) }];
  for (const requests of [0.01, 0.02, 0.1, 0.25, 0.5, 0.75, 1].map((share) => share * total)) {
    const done = rows.at(-1).requests;
    await inParallel(requests - done, 64, (index) => pass(done + index));
    rows.push({ requests, 'heap MB': megabytes(settledHeap()) });
  }
  if (local) console.log(`${inProcess} questions were decided in process.`);
  console.table(rows);
  server.stop();
  await guard.close();
}

const { values, positionals } = parseArgs({ options: { local: { type: 'boolean' } }, allowPositionals: true });
if (positionals[0] === 'stand-in') await standIn();
else await measure(Number(positionals[0] ?? 1_000_000), values.local);
