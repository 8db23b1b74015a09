import { fileURLToPath } from 'node:url';
import { compilePlaceholders } from 'keycloak-enforcer';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import * as z from 'zod';
import { startRealm } from '../../support/realm.js';
import { startApp, watchedKeycloak } from '../../support/shop.js';

let realm;
let token;

beforeAll(async () => {
  realm = await startRealm();
  token = await realm.token('reader');
});
afterAll(() => realm.close());

const config = (point, client) =>
  realm.config({
    ...client,
    'policy-enforcer': { paths: [{ name: 'Echo', path: '/echo/*', 'claim-information-point': point }] },
  });
const factory = (name, members) => ({ name, create: () => ({ resolve: () => ({}) }), ...members });
const pushed = async (app, path = '/echo', request = {}) =>
  (await app.request(path, { token, ...request })).json.permissions[0].claims;

test('the life cycle follows dependencies, then order, and closes in reverse', async () => {
  const log = [];
  const logging = (name, members) =>
    factory(name, {
      async init({ keycloak, properties }) {
        await Promise.resolve();
        log.push(`init ${name} ${typeof keycloak.authorize} ${JSON.stringify(properties)}`);
      },
      postInit: () => void log.push(`postInit ${name}`),
      create(value) {
        log.push(`create ${name}`);
        return {
          resolve: async () => ({ winner: name, [name]: value }),
          close: () => void log.push(`close use of ${name}`),
        };
      },
      close: async () => void log.push(`close ${name}`),
      ...members,
    });
  const providers = [
    logging('late', { order: 5 }),
    logging('first', { order: -1, dependsOn: ['base'] }),
    logging('base', { order: 9 }),
  ];
  const app = await startApp(config({ late: 'L', first: 'F' }), { options: { providers } });
  expect(await pushed(app)).toEqual({ winner: ['late'], late: ['L'], first: ['F'] });
  await pushed(app);
  await Promise.all([app.keycloak.close(), app.keycloak.close()]);
  expect(log).toEqual([
    ...['base', 'first', 'late'].map((name) => `init ${name} function {}`),
    ...['postInit base', 'postInit first', 'postInit late', 'create first', 'create late'],
    ...['close use of late', 'close use of first', 'close late', 'close first', 'close base'],
  ]);
});

test.each([
  ['a cycle', [factory('a', { dependsOn: ['b'] }), factory('b', { dependsOn: ['a'] })], {}, /cycle: a -> b -> a/],
  ['a missing dependency', [factory('a', { dependsOn: ['b'] })], {}, /"a" depends on "b", which is not registered/],
  ['a taken name', [factory('http')], {}, /Two claim providers are named "http"/],
  [
    'an unknown provider',
    [factory('geo')],
    { goe: {}, claim: {} },
    /claim-information-point.goe" is not a registered claim provider/,
  ],
  [
    'a configuration that the schema refuses',
    [factory('geo', { configSchema: z.object({ radius: z.number('must be a number') }), async init() {} })],
    { geo: { radius: 'far' } },
    /"policy-enforcer.paths\[0\].claim-information-point.geo.radius" must be a number/,
  ],
  ['a factory without create', [{ name: 'a' }], {}, /must be a list of factories/],
  ['a provider without resolve', [factory('a', { create: () => ({}) })], { a: {} }, /must return \{ resolve \}/],
])('%s is an error at set-up', (_, providers, point, message) => {
  expect(() => watchedKeycloak(config(point), { providers }).keycloak.enforcer()).toThrow(message);
});

test("a provider gets the schema's output and a view of the request, and can use placeholders", async () => {
  const view = factory('view', {
    configSchema: z.string().transform((text) => compilePlaceholders(text)),
    create: (template) => ({
      resolve: async (request) => ({
        text: await template(request),
        seen: [
          request.method,
          request.uri,
          request.header('X-A'),
          await request.parameter('p'),
          request.tokenClaims.preferred_username,
        ].join(' '),
        changed: String((await request.body('/list')).push('more')),
      }),
    }),
  });
  const app = await startApp(config({ view: "n={request.body['/list/0']}" }), { options: { providers: [view] } });
  const { json } = await app.request('/echo?p=q', { token, json: { list: [1] }, headers: { 'x-a': 'a' } });
  expect(json.permissions[0].claims).toEqual({ text: ['n=1'], seen: ['POST /echo a q reader'], changed: ['2'] });
  expect(json.body).toEqual({ list: [1] });
});

test('a module named in the file is loaded with its properties, unless it is switched off', async () => {
  const name = fileURLToPath(new URL('../../fixtures/providers/region.js', import.meta.url));
  const providers = [
    { name, properties: { region: 'emea' } },
    { name: './absent.js', enabled: 'false' },
  ];
  expect(await pushed(await startApp(config({ region: {} }, { providers })))).toEqual({ region: ['emea'] });

  const broken = await startApp(config({}, { providers: [{ name: './absent.js' }] }));
  await expect(broken.keycloak.ready()).rejects.toThrow(/"providers\[0\].name" cannot be loaded/);
  expect(await broken.status('/echo', token)).toBe(503);
});

test('a provider past its deadline gives 503, and its signal aborts', async () => {
  let signal;
  const slow = factory('slow', {
    create: () => ({ timeout: 50, resolve: (request) => new Promise(() => (signal = request.signal)) }),
  });
  const app = await startApp(config({ slow: {} }), { options: { providers: [slow] } });
  expect((await app.request('/echo', { token })).json).toMatchObject({ status: 503, code: 'claim-provider-timeout' });
  expect(signal.aborted).toBe(true);
});

test.each([
  ['throws', () => JSON.parse('secret')],
  ['rejects', async () => JSON.parse('secret')],
  ['gives nothing', () => undefined],
])('a provider that %s gives 503 and no detail', async (_, resolve) => {
  const app = await startApp(config({ broken: {} }), {
    options: { providers: [factory('broken', { create: () => ({ resolve }) })] },
  });
  expect(await app.status('/echo', token)).toBe(503);
  expect(app.decisions[0].reason).toMatch(
    /^The claim provider "broken" (threw an error|did not give an object of claims)\.$/,
  );
});

test('an init that fails gives 503 until it succeeds, and is not repeated for the others', async () => {
  let isUp = false;
  const steady = factory('steady', { init: vi.fn() });
  const flaky = factory('flaky', { init: async () => isUp || Promise.reject(new Error('down')) });
  const app = await startApp(config({ flaky: {} }), { options: { providers: [steady, flaky] } });
  await expect(app.keycloak.ready()).rejects.toThrow('The claim provider "flaky" failed to start.');
  expect(await app.status('/echo', token)).toBe(503);
  isUp = true;
  await vi.waitFor(async () => expect(await app.status('/echo', token)).toBe(200), { timeout: 20_000, interval: 200 });
  expect(steady.init).toHaveBeenCalledOnce();
});
