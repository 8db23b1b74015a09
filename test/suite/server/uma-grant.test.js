import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { claimsOf, startRealm, UMA_GRANT } from '../../support/realm.js';
import { guard, refusal, SHOP_API, wireRealm } from '../../support/wire-realm.js';

const JWT_FORMAT = 'urn:ietf:params:oauth:token-type:jwt';
let realm;
let reader;
let expiring;

beforeAll(async () => {
  const representation = wireRealm();
  guard(representation, 'Limits', 'script-add-claims.js');
  guard(representation, 'Bad date', 'time', { nbf: '2020-01-01T00:00:00' });
  guard(representation, 'Blank hour', 'time', { hour: '' });
  guard(representation, 'Not JSON', 'regex', { targetClaim: 'email.domain', pattern: '.*' });
  realm = await startRealm(representation);
  expiring = await realm.token('reader', 'short-lived');
  reader = await realm.token('reader');
});
afterAll(() => realm?.close());

const fields = (form) =>
  Object.entries({ grant_type: UMA_GRANT, audience: 'shop-api', response_mode: 'permissions', ...form }).flatMap(
    ([name, values]) => [values ?? []].flat().map((value) => [name, value]),
  );
const asBearer = (form, token = reader) => realm.grant(fields(form), token);
const asServer = (form) => realm.grant(fields({ ...SHOP_API, subject_token: reader, ...form }));
const push = (claims) => ({ claim_token: btoa(JSON.stringify(claims)), claim_token_format: JWT_FORMAT });
const names = ({ json }) => json.map(({ rsname }) => rsname).sort();

describe('responses', () => {
  test('in each of the three modes', async () => {
    const entry = { rsid: expect.stringContaining('-'), rsname: 'Orders', scopes: ['view'] };
    expect((await asBearer({ permission: 'Orders' })).json).toEqual([entry]);
    expect((await asBearer({ permission: 'Orders', response_mode: 'decision' })).json).toEqual({ result: true });
    const { json } = await asBearer({ permission: 'Orders', response_mode: undefined });
    expect(Object.keys(json).sort()).toEqual([
      'access_token',
      'expires_in',
      'not-before-policy',
      'refresh_expires_in',
      'refresh_token',
      'token_type',
      'upgraded',
    ]);
    const rpt = claimsOf(json.access_token);
    expect(rpt).toMatchObject({
      aud: 'shop-api',
      azp: 'shop-spa',
      typ: 'Bearer',
      authorization: { permissions: [entry] },
    });
    expect(rpt.teams).toBeUndefined();
  });

  test('a denial', async () => {
    const { status, json } = await asBearer({ permission: 'Admin' });
    expect([status, json]).toEqual([403, { error: 'access_denied', error_description: 'not_authorized' }]);
  });

  test('a refreshed RPT keeps its permissions', async () => {
    const { json } = await asBearer({ permission: 'Catalog', response_mode: undefined });
    const refreshed = await realm.grant({
      grant_type: 'refresh_token',
      client_id: 'shop-spa',
      refresh_token: json.refresh_token,
    });
    expect(claimsOf(refreshed.json.access_token).authorization).toEqual(claimsOf(json.access_token).authorization);
  });

  test('an RPT can be upgraded, if the new resource names a scope', async () => {
    const rpt = await realm.rpt(reader, 'Catalog');
    const { json } = await asBearer({ permission: 'Orders#view', rpt, response_mode: undefined });
    expect([json.upgraded, names({ json: claimsOf(json.access_token).authorization.permissions })]).toEqual([
      true,
      ['Catalog', 'Orders'],
    ]);
    expect(refusal(await asBearer({ permission: 'Orders', rpt }))).toEqual([403, 'access_denied']);
  });
});

describe('who is evaluated', () => {
  test('the subject token, of any client', async () => {
    expect(
      names(await asServer({ permission: 'Catalog', subject_token: await realm.token('reader', 'no-audience') })),
    ).toEqual(['Catalog']);
  });

  test('the service account, if the subject token is left out or a PAT is the bearer', async () => {
    const askedBy = async (response) => (await response).json[0].claims['asked-by'];
    const user = await askedBy(asServer({ permission: 'Limits' }));
    expect(user).toEqual([claimsOf(reader).sub]);
    const service = await askedBy(asServer({ permission: 'Limits', subject_token: undefined }));
    expect(service).not.toEqual(user);
    expect(
      await askedBy(asBearer({ permission: 'Limits', subject_token: reader }, await realm.serviceToken())),
    ).toEqual(service);
  });

  test("the user of the caller's own ID token", async () => {
    const ask = async (client) =>
      asServer({
        permission: 'Catalog',
        subject_token: undefined,
        claim_token: (await realm.login('reader', client)).id_token,
      });
    expect(names(await ask('shop-api'))).toEqual(['Catalog']);
    expect(refusal(await ask('shop-spa'))).toEqual([400, 'invalid_claim_token']);
  });

  test('a bad token is unauthorized_client as the subject, and invalid_grant as the bearer', async () => {
    const live = await realm.login('reader');
    const ended = await realm.login('reader');
    await realm.logout(ended);
    await vi.waitFor(async () => expect((await asBearer({ permission: 'Catalog' }, expiring)).status).toBe(400), {
      timeout: 15_000,
      interval: 200,
    });
    for (const token of [
      'x',
      `${reader.slice(0, -8)}AAAAAAAA`,
      live.id_token,
      live.refresh_token,
      ended.access_token,
      expiring,
    ]) {
      expect(refusal(await asServer({ permission: 'Catalog', subject_token: token }))).toEqual([
        400,
        'unauthorized_client',
      ]);
      expect(refusal(await asBearer({ permission: 'Catalog' }, token))).toEqual([400, 'invalid_grant']);
    }
  });
});

describe('what is silently dropped', () => {
  test.each([
    ['a permission over 4000 characters', { permission: `Admin${'x'.repeat(4000)}` }],
    ['permissions over 4000 characters together', { permission: Array(801).fill('Admin') }],
    ['an unknown resource format', { permission: '/admin/x', permission_resource_format: 'URI' }],
    ['a ticket over 4000 characters', { ticket: 'x'.repeat(4001) }],
  ])('%s asks for everything', async (_, form) => {
    // The other resource server, since some of this one's policies throw.
    expect(names(await asServer({ ...form, audience: 'other-api' }))).toEqual(['Admin', 'Orders']);
  });

  test.each([
    ['an unknown scope beside a known one', 'Orders#view,other'],
    ['a denied scope beside a granted one', 'Orders#view,delete'],
    ['all from a second #', 'Orders#view#delete'],
    ['control characters', 'Ord\ters#vi\new'],
    ['an unknown resource after a known one', ['Orders#view', 'Nothing']],
  ])('%s', async (_, permission) => {
    expect((await asServer({ permission })).json).toMatchObject([{ rsname: 'Orders', scopes: ['view'] }]);
  });
});

describe('pushed claims', () => {
  test('reach policies and are echoed, without kc.* names', async () => {
    const { json } = await asServer({
      permission: 'Transfers',
      ...push({ amount: ['5', '5000'], 'kc.realm.name': ['x'] }),
    });
    expect(Object.keys(json[0].claims)).toEqual(['amount']);
    expect(json[0].claims.amount.sort()).toEqual(['5', '5000']);
    expect((await asServer({ permission: 'Transfers', ...push({ amount: ['5000', '5'] }) })).status).toBe(403);
  });

  test("a script's claims are merged in", async () => {
    const { json } = await asServer({ permission: 'Limits', ...push({ limit: ['1'] }) });
    expect(json[0].claims.limit.sort()).toEqual(['1', '500']);
  });

  test("a ticket's claims win, and a public client may push only with a ticket", async () => {
    const { ticket } = await realm.protection('POST', '/permission', [
      { resource_id: 'Transfers', claims: { amount: ['5'] } },
    ]);
    expect((await asBearer({ ticket, ...push({ amount: ['5000'] }) })).json[0].claims).toEqual({ amount: ['5'] });
    expect(refusal(await asBearer({ permission: 'Transfers', ...push({ amount: ['5'] }) }))).toEqual([
      403,
      'invalid_grant',
    ]);
  });

  test('without their format, a bearer request ignores them', async () => {
    const form = { permission: 'Catalog', ...push({ amount: ['5'] }), claim_token_format: undefined };
    expect((await asBearer(form, await realm.token('reader', 'shop-api'))).json).toEqual([
      { rsid: expect.any(String), rsname: 'Catalog' },
    ]);
  });
});

test('a denied ticket says request_submitted, unless told not to submit', async () => {
  const { ticket } = await realm.protection('POST', '/permission', [{ resource_id: 'Admin' }]);
  expect((await realm.redeem(ticket, reader, true)).json.error_description).toBe('request_submitted');
  expect((await realm.redeem(ticket, reader, false)).json.error_description).toBe('not_authorized');
});

test.each([
  ['no audience', { audience: undefined }, 400, 'invalid_request'],
  ['an unknown audience', { audience: 'other' }, 400, 'invalid_request'],
  ['an audience without authorization', { audience: 'shop-spa' }, 400, 'invalid_request'],
  ['an unknown response mode', { response_mode: 'other' }, 400, 'invalid_request'],
  ['an unknown resource', { permission: 'catalog' }, 400, 'invalid_resource'],
  [
    'an unknown resource, for the service account',
    { permission: 'catalog', subject_token: undefined },
    403,
    'access_denied',
  ],
  ['an unknown scope', { permission: 'Orders#other' }, 400, 'invalid_scope'],
  ['a scope that the resource lacks', { permission: 'Orders#create' }, 400, 'invalid_resource'],
  ['an empty permission', { permission: '' }, 403, 'access_denied'],
  ['a lone #', { permission: '#' }, 500, 'unknown_error'],
  ['an unknown URI', { permission: '/catalog/1', permission_resource_format: 'uri' }, 400, 'invalid_resource'],
  ['an empty URI', { permission: '', permission_resource_format: 'uri' }, 400, 'invalid_request'],
  ['a limit that is no number', { response_permissions_limit: 'x' }, 500, 'unknown_error'],
  ['a forged ticket', { ticket: 'x' }, 403, 'invalid_ticket'],
  ['a forged RPT', { rpt: 'x' }, 403, 'invalid_rpt'],
  ['an empty subject token', { subject_token: '' }, 400, 'unauthorized_client'],
  ['a subject token over 20000 characters', { subject_token: 'x'.repeat(20_001) }, 400, 'invalid_request'],
  ['a wrong secret', { client_secret: 'wrong' }, 401, 'unauthorized_client'],
  ['an unknown client', { client_id: 'other' }, 401, 'invalid_client'],
  ['a bearer-only client', { client_id: 'bearer', client_secret: 'bearer-secret' }, 400, 'invalid_client'],
  ['claims that are not JSON', { claim_token: btoa('x'), claim_token_format: JWT_FORMAT }, 400, 'invalid_request'],
  ['claims without a format', { claim_token: btoa('{}') }, 400, 'unauthorized_client'],
  ['an unknown claim format', { ...push({}), claim_token_format: 'other' }, 400, 'invalid_request'],
  ['a claim that is a bare string', push({ amount: '5' }), 500, 'server_error'],
  ['a claim that lists numbers', push({ amount: [5] }), 400, 'unknown_error'],
  ['a time policy with an ISO date', { permission: 'Bad date' }, 500, 'server_error'],
  ['a time policy with a blank hour', { permission: 'Blank hour' }, 500, 'server_error'],
  ['a path into a claim that is not JSON', { permission: 'Not JSON' }, 500, 'server_error'],
])('%s', async (_, form, status, error) => {
  expect(refusal(await asServer({ permission: 'Catalog', ...form }))).toEqual([status, error]);
});
