// Holds every verdict of the policies in process against the real Keycloak's, on random realms full of traps.
// DIFFERENTIAL_SEEDS=11,12,13 tries other realms.
import { isDeepStrictEqual } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { randomOwnerActions } from '../support/random-questions.js';
import { randomRealm, seededRandom } from '../support/random-realm.js';
import { randomCallers, randomLocalQuestion, withTraps } from '../support/random-traps.js';
import { startRealm } from '../support/realm.js';
import { watchedKeycloak } from '../support/shop.js';

const SEEDS = (process.env.DIFFERENTIAL_SEEDS ?? '1').split(',').map(Number);
const RESOURCE_SERVERS = 7;
const QUESTIONS_PER_SERVER = 300;
const HOUR = 3_600_000;

const sorted = (values = []) => values.toSorted();

function essence({ outcome, code, permissions }) {
  const entries = permissions.map(({ rsid, rsname, scopes, claims = {} }) => {
    const echoed = Object.entries(claims).map(([name, values]) => [name, sorted(values)]);
    return JSON.stringify([rsid, rsname, sorted(scopes), sorted(echoed)]);
  });
  return { outcome, code, entries: sorted(entries) };
}

async function compareResourceServer(realm, client, seed, totals) {
  const { clientId } = client;
  const random = seededRandom(seed);
  const serviceToken = await realm.serviceToken(clientId);
  for (const share of randomOwnerActions(random, client).shares)
    await realm.protection('POST', '/permission/ticket', share, serviceToken);
  // A share outlives this flag.
  const once = client.authorizationSettings.resources.find(
    ({ owner, ownerManagedAccess }) => ownerManagedAccess && !owner,
  );
  if (once)
    await realm.protection('PUT', `/resource_set/${once._id}`, { ...once, ownerManagedAccess: false }, serviceToken);

  const start = (settings, options) => {
    const own = { 'auth-server-url': realm.relay.url, resource: clientId, credentials: { secret: 'secret' } };
    return watchedKeycloak(
      realm.config({ ...own, 'socket-timeout-millis': 60_000, 'policy-enforcer': settings }),
      options,
    ).keycloak;
  };
  const logger = {
    warn: (message) => totals.warnings.push(message),
    debug(message) {
      const reason = /Not decided in process \((.+?)\)/.exec(message)?.[1];
      if (reason) totals.reasons[reason] = (totals.reasons[reason] ?? 0) + 1;
    },
  };
  const local = start(
    { 'local-evaluation': { mode: 'on', refresh: HOUR, 'max-age': HOUR }, 'decision-cache': { lifespan: HOUR } },
    { logger },
  );
  const remote = start({ 'decision-cache': { lifespan: 0 } });
  await local.ready();

  const callers = await Promise.all(
    randomCallers(random).map(async (as) => ({
      as,
      token: as.user
        ? (await realm.login(as.user, as.client, as.scope)).access_token
        : await realm.serviceToken(as.client),
    })),
  );
  for (let asked = 0; asked < QUESTIONS_PER_SERVER; asked++) {
    const { as, token } = random.one(callers);
    const question = randomLocalQuestion(random, client);
    const decision = await local.authorize({ token, ...question });
    totals.asked++;
    if (question.permissions.every(({ resource }) => totals.plainIds.has(resource)))
      totals.plain[decision.source === 'local' ? 0 : 1]++;
    if (decision.source !== 'local') continue;
    totals[decision.granted ? 'grants' : 'denials']++;
    for (const { type, effect } of decision.verdicts
      .flatMap(({ permissions }) => permissions)
      .flatMap(({ policies }) => policies))
      totals.covered.add(`${type} ${effect}`);
    const answers = [decision, await remote.authorize({ token, ...question })].map(essence);
    if (!isDeepStrictEqual(...answers))
      totals.differences.push({ seed, as, question, answers, verdicts: decision.verdicts });
  }
}

test('no verdict in process differs from that of Keycloak', { timeout: 900_000 }, async () => {
  const totals = {
    asked: 0,
    grants: 0,
    denials: 0,
    differences: [],
    warnings: [],
    reasons: {},
    covered: new Set(),
    plainIds: new Set(),
    plain: [0, 0],
  };
  onTestFinished(() => vi.unstubAllEnvs());
  for (const seed of SEEDS) {
    vi.unstubAllEnvs();
    const plain = randomRealm(seed, RESOURCE_SERVERS);
    for (const { _id, owner } of plain.clients.flatMap((client) => client.authorizationSettings?.resources ?? []))
      if (!owner) totals.plainIds.add(_id);
    const representation = withTraps(plain, seed);
    // The application is far from the server's time zone.
    vi.stubEnv('TZ', seed % 2 ? 'Pacific/Kiritimati' : 'Pacific/Pago_Pago');
    const realm = await startRealm(representation);
    const clients = representation.clients.filter(({ authorizationSettings }) => authorizationSettings);
    await Promise.all(
      clients.map((client, position) => compareResourceServer(realm, client, seed * 100 + position, totals)),
    ).finally(realm.close);
  }
  const { asked, grants, denials, differences, warnings, reasons, covered } = totals;
  const share = (grants + denials) / asked;
  console.log(
    `${Math.round(share * 100)}% of ${asked} questions were decided in process: ${grants} grants, ${denials} denials, ` +
      `${differences.length} differences. Left to Keycloak: ${JSON.stringify(reasons)}. ` +
      `In process and left, of the server's own resources that are no traps: ${totals.plain.join(' and ')}.`,
  );

  expect(differences.slice(0, 3).map((difference) => JSON.stringify(difference))).toEqual([]);
  expect(warnings).toEqual([]);
  expect(share).toBeGreaterThan(0.3);
  expect(Math.min(grants, denials) / asked).toBeGreaterThan(0.1);
  const types = ['user', 'role', 'client', 'client-scope', 'group', 'time', 'regex'];
  expect(types.flatMap((type) => [`${type} permit`, `${type} deny`]).filter((name) => !covered.has(name))).toEqual([]);
});
