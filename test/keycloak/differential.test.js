// Asks the real Keycloak and the embedded server the same questions about random realms.
// DIFFERENTIAL_SEEDS=11,12,13 tries other realms.
import { randomBytes } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import { Pool } from 'undici';
import { expect, test } from 'vitest';
import { adminClient, importRealm } from '../../scripts/keycloak-admin.mjs';
import { startServer } from '../../src/dev-server/server.ts';
import { randomOwnerActions, randomQuestion } from '../support/random-questions.js';
import { POLICY_TYPES, randomRealm, seededRandom } from '../support/random-realm.js';
import { claimsOf, UMA_GRANT } from '../support/realm.js';

const SEEDS = (process.env.DIFFERENTIAL_SEEDS ?? '1,2,3,4').split(',').map(Number);
const RESOURCE_SERVERS = 7;
const QUESTIONS_PER_SERVER = 200;
const scripts = fileURLToPath(new URL('../fixtures/scripts', import.meta.url));

/** Sorts lists and members, whose order means nothing in these answers. */
function canonical(value) {
  if (Array.isArray(value))
    return value.map(canonical).sort((a, b) => JSON.stringify(a).localeCompare(JSON.stringify(b)));
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(
    Object.keys(value)
      .sort()
      .map((key) => [key, canonical(value[key])]),
  );
}

function essence({ status, json }) {
  if (status !== 200)
    return { status, error: json.error, ...(status === 403 && { description: json.error_description }) };
  if (!json.access_token) return { status, answer: canonical(json) };
  const { authorization, aud, azp, realm_access, resource_access, scope } = claimsOf(json.access_token);
  const rpt = { authorization, aud: [aud].flat(), azp, realm_access, resource_access, scope: scope.split(' ') };
  return { status, answer: canonical({ ...rpt, upgraded: json.upgraded, refreshes: 'refresh_token' in json }) };
}

/** One server, as a client sees it. */
function connect(url, realm) {
  const pool = new Pool(url, { connections: 4 });
  const tokens = new Map();
  async function call(method, path, token, type, body) {
    const headers = { 'content-type': type, ...(token && { authorization: `Bearer ${token}` }) };
    const response = await pool.request({ method, path: `/realms/${realm}${path}`, headers, body });
    return { status: response.statusCode, json: await response.body.json() };
  }
  const protection = (method, path, token, json) =>
    call(method, `/authz/protection${path}`, token, 'application/json', JSON.stringify(json));
  function grant(form, token) {
    const fields = Object.entries(form).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
    return call(
      'POST',
      '/protocol/openid-connect/token',
      token,
      'application/x-www-form-urlencoded',
      String(new URLSearchParams(fields)),
    );
  }
  function tokenOf({ user, client, scope = 'openid' }) {
    const form = user
      ? { grant_type: 'password', username: user, password: user, scope }
      : { grant_type: 'client_credentials' };
    const key = [user, client, scope].join();
    const login = () =>
      grant({ ...form, client_id: client, client_secret: 'secret' }).then(
        ({ json }) => json.access_token ?? expect.fail(json.error_description),
      );
    if (!tokens.has(key)) tokens.set(key, login());
    return tokens.get(key);
  }

  async function ask(audience, { as, asSubjectToken, claims, ticket, upgrades, form }) {
    const token = await tokenOf({ client: audience, ...as });
    const base = { grant_type: UMA_GRANT, audience };
    const extra = {};
    if (claims) {
      extra.claim_token = Buffer.from(JSON.stringify(claims)).toString('base64url');
      extra.claim_token_format = 'urn:ietf:params:oauth:token-type:jwt';
    }
    if (ticket)
      extra.ticket = (await protection('POST', '/permission', await tokenOf({ client: audience }), ticket)).json.ticket;
    if (upgrades) extra.rpt = (await grant({ ...base, permission: upgrades }, token)).json.access_token ?? [];
    const credentials = asSubjectToken && { client_id: audience, client_secret: 'secret', subject_token: token };
    return essence(await grant({ ...base, ...form, ...extra, ...credentials }, asSubjectToken ? undefined : token));
  }

  async function actAsOwners(client, { shares, policies }) {
    const statuses = [];
    for (const share of shares)
      statuses.push((await protection('POST', '/permission/ticket', await tokenOf({ client }), share)).status);
    for (const { owner, resourceId, policy } of policies)
      statuses.push(
        (await protection('POST', `/uma-policy/${resourceId}`, await tokenOf({ user: owner, client }), policy)).status,
      );
    return statuses;
  }

  async function accessRequests(client) {
    const { json } = await protection('GET', '/permission/ticket?max=-1', await tokenOf({ client }));
    return canonical(json.map(({ id, ...record }) => record));
  }
  return { ask, actAsOwners, accessRequests, close: () => pool.close() };
}

function recordCoverage(covered, traces, kind) {
  for (const trace of traces ?? []) {
    covered.add(`${trace.type.replace(/^script-.*/, 'script')} ${trace.effect}`);
    if (trace.strategy) covered.add(`${kind} ${trace.strategy} ${trace.effect}`);
    if (trace.negative) covered.add(`negative ${trace.effect}`);
    recordCoverage(covered, trace.policies, 'aggregate');
  }
}

async function compareResourceServer({ real, embedded, traces }, client, seed, totals) {
  const { clientId } = client;
  const random = seededRandom(seed);
  const actions = randomOwnerActions(random, client);
  for (const server of [real, embedded])
    expect((await server.actAsOwners(clientId, actions)).filter((status) => status !== 200)).toEqual([]);
  let anyUncertain = false;
  for (let asked = 0; asked < QUESTIONS_PER_SERVER; asked++) {
    const question = randomQuestion(random, client);
    let answers;
    // Time policies go by the minute, so both servers must answer within the same one.
    for (let minute; minute !== new Date().getMinutes(); ) {
      minute = new Date().getMinutes();
      traces.set(clientId, []);
      answers = await Promise.all([real, embedded].map((server) => server.ask(clientId, question)));
    }
    const verdicts = traces.get(clientId);
    // Keycloak has no one answer where the order of its database rows matters. The engine says when that is.
    if (verdicts.some(({ cannotEvaluate }) => cannotEvaluate.length > 0)) {
      anyUncertain ||= question.form.submit_request === true;
      totals.uncertain++;
      continue;
    }
    for (const { basis, permissions } of verdicts) recordCoverage(totals.covered.add(basis), permissions, 'permission');
    totals.answers++;
    if (answers[0].status === 200) totals.grants++;
    if (answers[0].status === 403) totals.denials++;
    if (!isDeepStrictEqual(...answers))
      totals.differences.push({ seed, clientId, question, real: answers[0], embedded: answers[1], verdicts });
  }
  if (!anyUncertain && totals.differences.length === 0)
    expect(await embedded.accessRequests(clientId)).toEqual(await real.accessRequests(clientId));
}

async function compareRealm(seed, totals) {
  const realm = randomRealm(seed, RESOURCE_SERVERS);
  realm.realm += `-${randomBytes(4).toString('hex')}`;
  const traces = new Map();
  const onEvaluation = ({ resourceServer, verdicts }) => traces.get(resourceServer).push(...verdicts);
  const admin = adminClient(process.env.KEYCLOAK_URL);
  await importRealm(admin, { ...realm, passwordPolicy: 'hashAlgorithm(pbkdf2-sha256) and hashIterations(1)' });
  const server = await startServer({ realm, scripts, onEvaluation });
  const servers = {
    real: connect(process.env.KEYCLOAK_URL, realm.realm),
    embedded: connect(server.url, realm.realm),
    traces,
  };
  try {
    const clients = realm.clients.filter(({ authorizationSettings }) => authorizationSettings);
    await Promise.all(
      clients.map((client, position) => compareResourceServer(servers, client, seed * 100 + position, totals)),
    );
  } finally {
    await Promise.all([servers.real.close(), servers.embedded.close()]);
    await server.close();
    await admin('DELETE', `/${realm.realm}`);
  }
}

test('both servers give the same answers about random realms', { timeout: 900_000 }, async () => {
  const totals = { answers: 0, grants: 0, denials: 0, uncertain: 0, differences: [], covered: new Set() };
  for (const seed of SEEDS) await compareRealm(seed, totals);
  const { answers, grants, denials, uncertain, differences, covered } = totals;
  console.log(
    `${answers} answers compared: ${grants} grants, ${denials} denials, ${differences.length} differences. ${uncertain} left out as uncertain.`,
  );

  expect(differences.slice(0, 3).map((difference) => JSON.stringify(difference))).toEqual([]);
  expect(answers).toBeGreaterThanOrEqual(1250 * SEEDS.length);
  expect(uncertain / answers).toBeLessThan(0.02);
  expect(grants / answers).toBeGreaterThan(0.3);
  expect(denials / answers).toBeGreaterThan(0.15);
  const strategies = ['UNANIMOUS', 'AFFIRMATIVE', 'CONSENSUS'].flatMap((name) => [
    `permission ${name}`,
    `aggregate ${name}`,
  ]);
  const types = [...POLICY_TYPES, 'resource', 'scope', 'uma'];
  const expected = [...types, ...strategies, 'negative'].flatMap((name) => [`${name} permit`, `${name} deny`]);
  const bases = ['permissions', 'share', 'disabled', 'permissive', 'no-permission'];
  expect([...expected, ...bases].filter((name) => !covered.has(name))).toEqual([]);
});
