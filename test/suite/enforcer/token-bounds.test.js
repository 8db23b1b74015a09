// What is remembered about a token ends in time, and a token that is large or spelt oddly is judged rightly.
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Connection } from '../../../src/client/connection.ts';
import { authorityOf } from '../../../src/config/authority.ts';
import { loadConfig } from '../../../src/config/config.ts';
import { Reporter } from '../../../src/reporter.ts';
import { SharedState } from '../../../src/store/shared-state.ts';
import { Identities } from '../../../src/tokens/identity.ts';
import { TokenVerifier } from '../../../src/tokens/verifier.ts';
import { send } from '../../support/http.js';
import { acmeRealm, claimsOf, clientOf, startRealm } from '../../support/realm.js';
import { callsDuring, startApp, watchedKeycloak } from '../../support/shop.js';

const mapper = (type, config) => ({
  name: type,
  protocol: 'openid-connect',
  protocolMapper: `oidc-${type}-mapper`,
  config: { 'access.token.claim': 'true', ...config },
});
const filler = (length) => mapper('hardcoded-claim', { 'claim.name': 'filler', 'claim.value': 'x'.repeat(length) });
const ONLINE = { 'online-introspection': true };
let realm;
let reader;

beforeAll(async () => {
  const acme = acmeRealm();
  const spa = clientOf(acme, 'shop-spa');
  const add = (clientId, changes, ...mappers) =>
    acme.clients.push({ ...spa, clientId, protocolMappers: [...spa.protocolMappers, ...mappers], ...changes });
  const attributes = { 'client.use.lightweight.access.token.enabled': 'true' };
  add('lightweight', { attributes });
  add('lightweight-with-sub', { attributes }, mapper('sub', { 'lightweight.claim': 'true' }));
  add('without-sub', { defaultClientScopes: ['profile', 'roles'] });
  add('large', {}, filler(20_000));
  add('large-confidential', { publicClient: false, secret: 'large' }, filler(20_000));
  add('huge', {}, filler(60_000));
  clientOf(acme).attributes = { 'client.introspection.response.allow.jwt.claim.enabled': 'true' };
  realm = await startRealm(acme);
  reader = await realm.token('reader');
});
afterEach(() => {
  realm.relay.state = 'up';
  vi.useRealTimers();
});
afterAll(() => realm.close());

/** The parts alone, which hear of no invalidation, like those of a tenant that was evicted. */
function partsOf(client, lifespan = 60_000) {
  const config = loadConfig(realm.config({ ...client, 'policy-enforcer': { 'decision-cache': { lifespan } } }));
  const reporter = new Reporter();
  const connection = new Connection(config, authorityOf(config), reporter);
  const state = new SharedState(undefined, reporter, () => {});
  onTestFinished(() => connection.transport.close());
  return {
    state,
    verifier: new TokenVerifier(connection, 'scope', state),
    identities: new Identities('default', connection),
    invalidate: (subject) => state.announce({ type: 'invalidate', at: Date.now(), subject }).then(() => sleep(2)),
  };
}

const countOf = async (endpoint, action) =>
  (await callsDuring(realm, action)).filter(({ url }) => url.endsWith(endpoint)).length;

describe('what is remembered', () => {
  test('first requests share one introspection and one principal', async () => {
    const augment = vi.fn();
    const { verifier, identities } = partsOf({ ...ONLINE, identity: { augment } });
    const ask = async () => identities.principalOf(await verifier.verify(reader));
    expect(await countOf('/introspect', () => Promise.all([ask(), ask(), ask()]).then(ask))).toBe(1);
    expect(augment).toHaveBeenCalledOnce();
  });

  test.each([
    ['shop-spa', 0],
    ['without-sub', 1],
  ])("ends with the subject's invalidation for a token of %s", async (client, afterOthers) => {
    const raw = await realm.token('reader', client);
    const augment = vi.fn();
    const { verifier, identities, invalidate } = partsOf({ ...ONLINE, identity: { augment } });
    const kept = await verifier.verify(raw);
    await identities.principalOf(kept);
    const again = () => Promise.all([verifier.verify(raw), identities.principalOf(kept)]);
    await invalidate('someone else');
    expect(await countOf('/introspect', again)).toBe(afterOthers);
    await invalidate(claimsOf(reader).sub);
    expect(await countOf('/introspect', again)).toBe(1);
    expect(augment).toHaveBeenCalledTimes(2 + afterOthers);
  });

  test.each([
    ['under lifespan 0', 0, () => {}],
    ['after an invalidation', 60_000, ({ invalidate }) => invalidate()],
    ['after the lifespan', 20, () => sleep(30)],
  ])('an introspection that is under way is not joined %s', async (_, lifespan, between) => {
    const parts = partsOf(ONLINE, lifespan);
    await parts.verifier.keys.load();
    const held = [];
    realm.relay.state = (_req, _res, forward) => held.push(forward);
    const first = parts.verifier.verify(reader);
    await vi.waitFor(() => expect(held).toHaveLength(1), 5000);
    await between(parts);
    const second = parts.verifier.verify(reader);
    await vi.waitFor(() => expect(held).toHaveLength(2), 5000);
    for (const forward of held) forward();
    await Promise.all([first, second]);
  });

  test('UserInfo of a kept token, and a principal made from it, end together at the lifespan', async () => {
    const { verifier, identities } = partsOf({ identity: { name: { path: 'email', from: 'userinfo' } } }, 10_000);
    const kept = await verifier.verify(reader);
    vi.useFakeTimers({ toFake: ['Date'] });
    const after = (ms, ask) => countOf('/userinfo', () => vi.setSystemTime(Date.now() + ms) && identities[ask](kept));
    expect(await after(0, 'userInfo')).toBe(1);
    expect(await after(9000, 'principalOf')).toBe(0);
    expect(await after(1000, 'principalOf')).toBe(1);
    expect(await after(10_000, 'userInfo')).toBe(1);
  });

  test('a token that Keycloak has rejected is still distrusted when it is verified again', async () => {
    const { verifier } = partsOf(ONLINE, 0);
    (await verifier.verify(reader)).distrusted = true;
    expect((await verifier.verify(reader)).distrusted).toBe(true);
  });

  test('nothing verifies after close()', async () => {
    const { verifier, state } = partsOf({});
    await verifier.verify(reader);
    state.revocations.close();
    for (const raw of [reader, 'junk']) await expect(verifier.verify(raw)).rejects.toMatchObject({ code: 'closed' });
  });
});

test.each([{}, ONLINE])('no other spelling of a token passes, or reaches the server, with %j', async (client) => {
  const { verifier } = partsOf(client);
  await verifier.verify(reader);
  const [head, body, tail] = reader.split('.');
  const spellings = [
    ...['.', '..', '=', '==', '=x', ' ', '\n', 'é'].map((junk) => reader + junk),
    ...['.', ' ', 'x.'].map((junk) => junk + reader),
    `${head}.${body}=.${tail}`,
    `${head}.${body}.${tail.slice(0, 20)}~${tail.slice(20)}`,
    `${head}.${body}.${Buffer.from(tail, 'base64url').toString('base64')}`,
    reader.slice(0, -1) + String.fromCharCode(reader.charCodeAt(reader.length - 1) + 1),
  ];
  const calls = await callsDuring(realm, async () => {
    for (const raw of spellings) await expect(verifier.verify(raw)).rejects.toMatchObject({ status: 401 });
  });
  expect(calls).toEqual([]);
});

test.each(['lightweight', 'lightweight-with-sub'])(
  'under introspection, policies see the roles of a token of %s',
  async (client) => {
    const app = await startApp(realm.config({ ...ONLINE, 'policy-enforcer': {} }));
    const token = await realm.token('reader', client);
    expect([await app.status('/catalog', token), await app.status('/admin/users', token)]).toEqual([200, 403]);
  },
);

describe('a token of over 20,000 characters', () => {
  /** Without the relay, which takes no such header. */
  async function outcome(client, guardOf, settings) {
    const form = {
      grant_type: 'password',
      username: 'reader',
      password: 'reader',
      client_id: client,
      client_secret: 'large',
    };
    const { json } = await send(realm.serverUrl, `/realms/${realm.name}/protocol/openid-connect/token`, { form });
    expect(json.access_token.length).toBeGreaterThan(20_000);
    const { keycloak, decisions } = watchedKeycloak(realm.config({ 'auth-server-url': realm.serverUrl, ...settings }));
    const guard = guardOf(keycloak);
    const server = createServer({ maxHeaderSize: 200_000 }, (req, res) => guard(req, res, () => res.end()));
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => server.close().closeAllConnections());
    const { status } = await send(`http://127.0.0.1:${server.address().port}`, '/', { token: json.access_token });
    return status === 200 ? 200 : `${status} ${decisions[0].code}`;
  }
  const pushing = (country) => (keycloak) => keycloak.enforcer('Downloads', { claims: () => ({ country: [country] }) });

  test.each([
    ['protect()', 'huge', (keycloak) => keycloak.protect('realm:user'), 200],
    ['a grant', 'large', (keycloak) => keycloak.enforcer('Catalog'), 200],
    ['a denial', 'large', (keycloak) => keycloak.enforcer('Admin'), '403 permission-denied'],
    ['a good claim', 'large-confidential', pushing('DE'), 200],
    ['a bad claim', 'large-confidential', pushing('XX'), '403 permission-denied'],
    ["claims with a public client's token", 'large', pushing('DE'), '503 token-too-large'],
    ['more than a header takes', 'huge', (keycloak) => keycloak.enforcer('Catalog'), '503 token-too-large'],
  ])('%s', async (_, client, guardOf, expected) => {
    expect(await outcome(client, guardOf)).toBe(expected);
  });

  test('is introspected', async () => {
    expect(await outcome('huge', (keycloak) => keycloak.protect(), ONLINE)).toBe(200);
  });
});
