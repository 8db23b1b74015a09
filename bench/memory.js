// The heap while a million distinct tokens and paths pass, at the default cache sizes.
// Keycloak cannot issue that many in good time, so a stand-in signs tokens shaped like its own, and grants.
import { generateKeyPairSync, randomUUID, sign } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { inParallel, megabytes, settledHeap, startChild } from './support.js';

const RESOURCE = {
  _id: randomUUID(),
  name: 'Orders',
  owner: { id: 'server' },
  uris: ['/orders/*'],
  scopes: [{ name: 'view' }],
};
const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

async function standIn() {
  const [key] = await once(process, 'message');
  const server = createServer(async (req, res) => {
    const body = Buffer.concat(await req.toArray()).toString();
    const issuer = `http://${req.headers.host}/realms/acme`;
    const answers = {
      'uma2-configuration': {
        issuer,
        jwks_uri: `${issuer}/keys`,
        token_endpoint: `${issuer}/token`,
        resource_registration_endpoint: `${issuer}/resources`,
      },
      keys: { keys: [key] },
      resources: [RESOURCE],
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

async function measure(total) {
  const { enforcer } = await import('keycloak-enforcer');
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const server = startChild('memory.js', 'stand-in');
  const url = await server.ask({ ...publicKey.export({ format: 'jwk' }), kid: 'key' });
  const guard = enforcer({
    config: { realm: 'acme', 'auth-server-url': url, resource: 'shop-api', credentials: { secret: 'secret' } },
  });
  guard.keycloak.accessDenied = (_req, res, _next, { reason }) => res.fail(new Error(reason));
  const pass = (index) =>
    new Promise((resolve, fail) => {
      const authorization = `Bearer ${tokenOf(`${url}/realms/acme`, privateKey, index)}`;
      guard({ method: 'GET', url: `/orders/${index}`, headers: { authorization } }, { fail }, resolve);
    });
  const rows = [{ requests: 0, 'heap MB': megabytes(settledHeap()) }];
  for (const requests of [0.01, 0.02, 0.1, 0.25, 0.5, 0.75, 1].map((share) => share * total)) {
    const done = rows.at(-1).requests;
    await inParallel(requests - done, 64, (index) => pass(done + index));
    rows.push({ requests, 'heap MB': megabytes(settledHeap()) });
  }
  console.table(rows);
  server.stop();
  await guard.close();
}

if (process.argv[2] === 'stand-in') await standIn();
else await measure(Number(process.argv[2] ?? 1_000_000));
