import { afterAll, beforeAll, expect, test } from 'vitest';
import { acmeRealm, claimsOf, startRealm } from '../../support/realm.js';
import { addResource, startApp } from '../../support/shop.js';

let realm;
let token;

beforeAll(async () => {
  const acme = acmeRealm();
  addResource(acme, { name: 'Credit', uris: ['/credit'] }, 'Adds claims').policies.unshift({
    name: 'Adds claims',
    type: 'script-add-claims.js',
    config: {},
  });
  realm = await startRealm(acme);
  token = await realm.token('reader');
});
afterAll(() => realm.close());

test('claims that a policy adds reach the handler beside the pushed ones, from the cache too', async () => {
  const app = await startApp(
    realm.config({ 'policy-enforcer': { 'claim-information-point': { claims: { via: 'api' } } } }),
  );
  for (const _ of [1, 2])
    expect((await app.request('/credit', { token })).json.permissions[0].claims).toEqual({
      limit: ['500'],
      'asked-by': [claimsOf(token).sub],
      via: ['api'],
    });
  expect(app.decisions.map(({ source }) => source)).toEqual(['server', 'cache']);
});

test("an RPT's entry that carries claims is asked about again", async () => {
  const app = await startApp(realm.config());
  const rpt = await realm.rpt(token, 'Credit');
  expect((await app.request('/credit', { token: rpt })).json.permissions[0].claims.limit).toEqual(['500']);
  expect(app.decisions[0].source).toBe('server');
});
