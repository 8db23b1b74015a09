// Runs the cases of test/fixtures/cases; the README there describes their format.
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Keycloak } from 'keycloak-enforcer';
import { hosts } from './hosts.js';
import { listen, send } from './http.js';
import { claimsOf, ticketOf } from './realm.js';

const FOLDER = new URL('../fixtures/cases/', import.meta.url);

export const suites = readdirSync(FOLDER)
  .filter((name) => name.endsWith('.json'))
  .flatMap((name) => JSON.parse(readFileSync(new URL(name, FOLDER), 'utf8')));

export function startClaimService() {
  return listen(async (req, res) => {
    const { pathname, searchParams } = new URL(req.url, 'http://localhost');
    const body = Buffer.concat(await req.toArray()).toString();
    const parameters = body ? new URLSearchParams(body) : searchParams;
    const answers = {
      '/risk': req.headers.authorization?.startsWith('Bearer ey') && {
        score: { level: parameters.get('user') === 'reader' ? 'low' : 'high' },
      },
      '/echo': { method: req.method, a: parameters.getAll('a'), names: [...new Set(parameters.keys())] },
    };
    if (answers[pathname]) res.end(JSON.stringify(answers[pathname]));
    else if (pathname !== '/hang') res.writeHead(500).end();
  });
}

async function tokenFor(realm, { user, client, kind = 'access', permission, audience, claims }) {
  const tokens = await realm.login(user, client);
  const token = tokens.access_token;
  const [header, payload, signature] = token.split('.');
  const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
  if (kind === 'rpt') return realm.rpt(token, permission, { audience, claims });
  if (kind === 'unsigned') return `${encode({ alg: 'none' })}.${payload}.`;
  if (kind === 'altered') return [header, encode({ ...claimsOf(token), name: 'Altered' }), signature].join('.');
  if (kind !== 'logged-out') return tokens[`${kind}_token`];
  await realm.logout(tokens, client);
  return token;
}

const sorted = (claims = {}) =>
  Object.fromEntries(Object.entries(claims).map(([name, values]) => [name, values.toSorted()]));

function judge(expect, step, response, realm) {
  const label = `${step.send} as ${JSON.stringify(step.as)}`;
  expect([step.status].flat(), label).toContain(response.status);
  expect(response.headers['x-handled'] === 'yes', label).toBe(response.status === 200);
  for (const [name, pattern] of Object.entries(step.responseHeaders ?? {}))
    expect(response.headers[name], label).toMatch(new RegExp(pattern.replaceAll('acme', realm.name)));
  if (step.keepsBody) expect(response.json.body, label).toEqual(step.body);
  if (step.claims) expect(sorted(response.json.permissions[0].claims), label).toEqual(sorted(step.claims));
}

async function sendStep(expect, step, { realm, url, token }) {
  const [method, path] = step.send.split(' ');
  const request = (bearer) =>
    send(url, path, {
      method,
      body: typeof step.body === 'object' ? JSON.stringify(step.body) : step.body,
      headers: {
        ...(bearer && { authorization: `${step.scheme ?? 'Bearer'} ${bearer}` }),
        ...(step.body && { 'content-type': 'application/json' }),
        ...step.headers,
      },
    });
  realm.relay.calls = [];
  const responses = await Promise.all(Array.from({ length: step.parallel ?? 1 }, () => request(token)));
  for (const response of responses) judge(expect, step, response, realm);
  expect(realm.relay.calls.length, step.send).toBeLessThanOrEqual(step.maxCalls ?? Infinity);
  if (!step.withTicket) return;
  const rpt = await realm.redeem(ticketOf(responses[0]), token);
  expect(rpt.status, `the ticket of ${step.send}`).toBe(step.withTicket === 'refused' ? 403 : 200);
  if (rpt.status === 200)
    judge(expect, { send: step.send, status: step.withTicket }, await request(rpt.json.access_token), realm);
}

export async function runSuite(expect, written, { realm, host, claimService }) {
  const suite = JSON.parse(JSON.stringify(written).replaceAll('CLAIM_SERVICE', claimService.url));
  const config = realm.config({ ...suite.client, 'policy-enforcer': suite.enforcer });
  realm.relay.state = suite.server ?? 'up';
  const keycloak = new Keycloak({ logger: { debug() {}, warn() {} } }, config);
  const server = await hosts[host](keycloak, suite.app);
  const tokens = new Map();
  const created = new Map();
  try {
    for (const step of suite.steps) {
      if (step.server) realm.relay.state = step.server;
      else if (step.wait) await sleep(step.wait);
      else if (step.create) created.set(step.create.name, await realm.protection('POST', '/resource_set', step.create));
      else if (step.remove) await realm.protection('DELETE', `/resource_set/${created.get(step.remove)._id}`);
      else {
        const key = JSON.stringify(step.as);
        if (step.as && !tokens.has(key)) {
          // A token of two seconds must not lose most of the first one to rounding.
          if (step.as.client === 'short-lived') await sleep(1000 - (Date.now() % 1000));
          tokens.set(key, await tokenFor(realm, typeof step.as === 'string' ? { user: step.as } : step.as));
        }
        await sendStep(expect, step, { realm, url: server.url, token: tokens.get(key) });
      }
    }
  } finally {
    server.close();
    await keycloak.close();
  }
}
