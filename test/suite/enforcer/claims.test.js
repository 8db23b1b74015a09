import { once } from 'node:events';
import { connect } from 'node:net';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { listen } from '../../support/http.js';
import { acmeRealm, claimsOf, startRealm } from '../../support/realm.js';
import { faults } from '../../support/relay.js';
import { frameworks, startApp } from '../../support/shop.js';

let realm;
let token;

beforeAll(async () => {
  realm = await startRealm(acmeRealm());
  token = await realm.token('reader');
});
afterAll(() => realm.close());

const JSON_TYPE = { 'content-type': 'application/json' };
const FORM_TYPE = { 'content-type': 'application/x-www-form-urlencoded' };

/** An app on the resource Echo. `pushed` gives the claims that Keycloak echoed, or the refusal's status and code. */
async function echo(point, { enforcer, client, path = '/echo/*', ...options } = {}) {
  const paths = [{ name: 'Echo', path, 'claim-information-point': point }];
  const app = await startApp(realm.config({ ...client, 'policy-enforcer': { paths, ...enforcer } }), options);
  const pushed = async (target, request) => {
    const { status, json } = await app.request(target, { token, ...request });
    return status === 200 ? (json.permissions[0].claims ?? {}) : `${status} ${json.code}`;
  };
  return { ...app, pushed };
}

const claim = (template, options) => echo({ claims: { v: template } }, options);

describe('parameters', () => {
  test.each([
    ['a=x+y%26z%C3%A9', { v: ['x y&zé'] }],
    ['%61=1&ab=2&b[a]=3', { v: ['1'] }],
    ['a', { v: [''] }],
    ['b=1', {}],
    ['a=1&%61=1', '400 ambiguous-parameter'],
    ['a[]=5000', '400 ambiguous-parameter'],
    ['a=1&a%5B0%5D=5000', '400 ambiguous-parameter'],
    ['[a]=5000', '400 ambiguous-parameter'],
    ['a=%35%', '400 ambiguous-parameter'],
    [`${'x&'.repeat(1000)}a=1`, '400 ambiguous-parameter'],
  ])('case %#, in a query and in a form', async (text, expected) => {
    const app = await claim("{request.parameter['a']}");
    expect(await app.pushed(`/echo?${text}`)).toEqual(expected);
    expect(await app.pushed('/echo', { body: text, headers: FORM_TYPE })).toEqual(expected);
  });

  describe.each([false, true])('with a form parser before: %s', (before) => {
    const mount = (app, keycloak, parsers) =>
      app.use(
        before
          ? [parsers.urlencoded({ extended: true }), keycloak.enforcer()]
          : [keycloak.enforcer(), parsers.urlencoded({ extended: true })],
      );

    test('one value, never two', async () => {
      const app = await claim("{request.parameter['a']}", { mount });
      expect((await app.request('/echo', { token, form: { a: '1' } })).json).toMatchObject({
        body: { a: '1' },
        permissions: [{ claims: { v: ['1'] } }],
      });
      expect(await app.pushed('/echo?a=1', { form: { a: '2' } })).toBe('400 ambiguous-parameter');
      for (const body of ['a=1&a=2', 'a[]=1', 'a[b]=1'])
        expect(await app.pushed('/echo', { body, headers: FORM_TYPE })).toBe('400 ambiguous-parameter');
    });

    test('all values, and a pointer', async () => {
      const app = await echo({ claims: { all: "{request.parameters['a']}", b: "{request.body['/b']}" } }, { mount });
      const { all, b } = await app.pushed('/echo?a=1', { body: 'a=2&a=3&b=x', headers: FORM_TYPE });
      expect([all.toSorted(), b]).toEqual([['1', '2', '3'], ['x']]);
    });
  });
});

test('a form in another charset is read only where that makes no difference', async () => {
  const app = await claim("{request.parameter['a']}");
  const headers = { 'content-type': 'application/x-www-form-urlencoded; charset=ISO-8859-1' };
  expect([
    await app.pushed('/echo', { body: 'a=5', headers }),
    await app.pushed('/echo', { body: 'a=%E9', headers }),
  ]).toEqual([{ v: ['5'] }, '415 unsupported-body']);
});

describe('other placeholders', () => {
  test('uri, relativePath and a decoded path parameter under a mount prefix and a context path', async () => {
    const claims = { uri: '{request.uri}', relative: '{request.relativePath}', id: "{request.pathParameter['id']}" };
    const mount = (app, keycloak) => app.use('/shop', keycloak.enforcer());
    const app = await echo(
      { claims },
      { path: '/echo/{id}', enforcer: { 'context-path': '/shop/', 'allow-encoded-slash': true }, mount },
    );
    expect(await app.pushed('/Shop/echo/A%2Fb%20c?x=1')).toEqual({
      uri: ['/Shop/echo/A%2Fb%20c'],
      relative: ['/echo/A%2Fb%20c'],
      id: ['A/b c'],
    });
    expect(await app.pushed('/shop/echo/..%2Fadmin')).toBe('400 invalid-path');
  });

  test.each([
    [false, { address: ['127.0.0.1'], secure: ['false'] }],
    [true, { address: ['203.0.113.9'], secure: ['true'] }],
  ])('remoteAddr and secure with trust proxy %s', async (trust, expected) => {
    const mount = (app, keycloak) => app.set('trust proxy', trust).use(keycloak.enforcer());
    const app = await echo({ claims: { address: '{request.remoteAddr}', secure: '{request.secure}' } }, { mount });
    expect(
      await app.pushed('/echo', { headers: { 'x-forwarded-for': '203.0.113.9', 'x-forwarded-proto': 'https' } }),
    ).toEqual(expected);
  });

  test('nothing inherited can be reached', async () => {
    const names = [
      "header['constructor']",
      "cookie['toString']",
      "body['/constructor']",
      "body['/list/length']",
      "body['/text/0']",
      "body['/__proto__']",
      "parameter['__proto__']",
    ];
    const app = await echo({
      claims: Object.fromEntries(names.map((name, index) => [`c${index}`, `{request.${name}}`])),
    });
    expect(await app.pushed('/echo', { json: { list: [1], text: 'abc' }, headers: { cookie: 'a=1' } })).toEqual({});
  });

  test('the token, a whole body, and braces that are only text', async () => {
    const app = await echo({
      claims: { token: '{keycloak.access_token}', body: '{request.body}', text: '{"a": \\d{3}}', number: 5 },
    });
    expect(await app.pushed('/echo', { body: 'plain é' })).toEqual({
      token: [token],
      body: ['plain é'],
      text: ['{"a": \\d{3}}'],
      number: ['5'],
    });
  });

  test("a path's claim hides the global one even when its own value is missing", async () => {
    const app = await claim("{keycloak.access_token['/tier']}", {
      enforcer: { 'claim-information-point': { claims: { v: "{request.header['x-tier']}" } } },
    });
    expect(await app.pushed('/echo', { headers: { 'x-tier': 'gold' } })).toEqual({});
  });
});

describe('bodies', () => {
  const AMOUNT = "{request.body['/amount']}";

  test.each([
    [
      'a +json type',
      { body: '{"amount":5}', headers: { 'content-type': 'application/merge-patch+json; charset=UTF-8' } },
      { v: ['5'] },
    ],
    ['a byte-order mark', { body: '\uFEFF{"amount":5}', headers: JSON_TYPE }, { v: ['5'] }],
    ['gzip', { body: gzipSync('{"amount":5}'), headers: { ...JSON_TYPE, 'content-encoding': 'gzip' } }, { v: ['5'] }],
    ['an empty body of any type', { body: '', headers: { 'content-type': 'text/plain' } }, {}],
    ['null', { json: { amount: null } }, {}],
    ['text', { body: '{"amount":5}', headers: { 'content-type': 'text/plain' } }, '415 unsupported-body'],
    [
      'UTF-16',
      {
        body: Buffer.from('{"amount":5}', 'utf16le'),
        headers: { 'content-type': 'application/json; charset=utf-16le' },
      },
      '415 unsupported-body',
    ],
    ['bytes that are not UTF-8', { body: Buffer.from([0x22, 0xff, 0x22]), headers: JSON_TYPE }, '415 unsupported-body'],
    ['broken gzip', { body: 'junk', headers: { ...JSON_TYPE, 'content-encoding': 'gzip' } }, '400 invalid-body'],
    ['over the limit', { json: { amount: 5, pad: 'x'.repeat(50_000) } }, '413 body-too-large'],
    [
      'over the limit in chunks',
      { json: { pad: 'x'.repeat(300_000) }, headers: { 'transfer-encoding': 'chunked' } },
      '413 body-too-large',
    ],
    [
      'over the limit once unpacked',
      { body: gzipSync(' '.repeat(5_000_000)), headers: { ...JSON_TYPE, 'content-encoding': 'gzip' } },
      '413 body-too-large',
    ],
    ['a claim that Keycloak would refuse', { json: { amount: 'x'.repeat(16_000) } }, '413 claims-too-large'],
    [
      'nesting without end',
      { body: `{"amount":${'['.repeat(19_000)}${']'.repeat(19_000)}}`, headers: JSON_TYPE },
      '413 claims-too-large',
    ],
  ])('%s', async (_, request, expected) => {
    const app = await claim(AMOUNT, { enforcer: { 'max-body-bytes': 40_000 } });
    expect(await app.pushed('/echo', request)).toEqual(expected);
  });

  describe.each(Object.keys(frameworks))('on %s', (framework) => {
    test('a handler with no parser can still read the stream, after two guards', async () => {
      const mount = (app, keycloak) => {
        for (const _ of [1, 2]) app.use(keycloak.enforcer());
        app.use((req, res) => {
          const chunks = [];
          req.on('data', (chunk) => chunks.push(chunk)).on('end', () => res.end(Buffer.concat(chunks)));
        });
      };
      const app = await claim(AMOUNT, { framework, mount });
      for (const body of [JSON.stringify({ amount: 5, pad: 'é'.repeat(200_000) }), '{"amount":5}', ''])
        for (const headers of [JSON_TYPE, { ...JSON_TYPE, 'transfer-encoding': 'chunked' }]) {
          const { status, text } = await app.request('/echo', { token, body, headers });
          expect([status, text === body]).toEqual([200, true]);
        }
    });

    test.each(['raw', 'text'])('a %s parser before', async (parser) => {
      const mount = (app, keycloak, parsers) => {
        app.use(parsers[parser]({ type: '*/*' }));
        app.use(keycloak.enforcer());
      };
      expect(await (await claim(AMOUNT, { framework, mount })).pushed('/echo', { json: { amount: 5 } })).toEqual({
        v: ['5'],
      });
    });
  });

  test('a body that was read and not kept is not taken for a missing value', async () => {
    const mount = (app, keycloak) => app.use((req, _res, next) => req.resume().on('end', next), keycloak.enforcer());
    expect(await (await claim(AMOUNT, { mount })).pushed('/echo', { json: { amount: 5 } })).toBe(
      '503 body-unavailable',
    );
  });

  test.each([
    ['stalls', 'body-timeout', () => {}],
    ['hangs up', 'body-aborted', (socket) => socket.end()],
  ])('a caller that %s mid-body is refused', async (_, code, interrupt) => {
    const app = await claim(AMOUNT, { client: { 'socket-timeout-millis': 1500 } });
    await vi.waitFor(
      async () => expect(await app.pushed('/echo', { json: { amount: 5 } })).toEqual({ v: ['5'] }),
      30_000,
    );
    const socket = connect(new URL(app.url).port, '127.0.0.1').resume();
    socket.write(
      `POST /echo HTTP/1.1\r\nhost: x\r\nauthorization: Bearer ${token}\r\ncontent-type: application/json\r\ncontent-length: 99\r\n\r\n{"amount":5}`,
    );
    interrupt(socket);
    await once(socket, 'close');
    await vi.waitFor(() => expect(app.decisions.at(-1)).toMatchObject({ outcome: 'invalid-request', code }));
  });
});

describe('the http provider', () => {
  async function service(answer = { a: 1 }) {
    const calls = [];
    const { url, close } = await listen(async (req, res) => {
      calls.push({ url: req.url, headers: req.headers, body: Buffer.concat(await req.toArray()).toString() });
      if (typeof answer === 'function') answer(req, res);
      else res.end(JSON.stringify(answer));
    });
    onTestFinished(close);
    return { url, calls };
  }

  test('fills a URL and a JSON body, and takes a list of pointers', async () => {
    const { url, calls } = await service({ a: { b: [1, 2] }, c: { d: true } });
    const body = {
      user: { name: "{keycloak.access_token['/preferred_username']}" },
      teams: "{keycloak.access_token['/teams']}",
      note: "{request.parameter['n']}",
      none: "{request.header['x-none']}",
      fixed: [1, null],
    };
    const app = await echo({
      http: {
        url: `${url}/u/{request.parameter['n']}/risk?n={request.parameter['n']}`,
        method: 'post',
        parameters: { p: '1' },
        body,
        claims: { v: ['/a/b', '/c', '/none'], missing: '/none' },
      },
    });
    const { v, ...others } = await app.pushed(`/echo?n=${encodeURIComponent('a/b?c#"&')}`);
    expect([v.toSorted(), others]).toEqual([['1', '2', '{"d":true}'], {}]);
    expect(calls[0].url).toBe('/u/a%2Fb%3Fc%23%22%26/risk?n=a%2Fb%3Fc%23%22%26&p=1');
    expect(JSON.parse(calls[0].body)).toEqual({
      user: { name: 'reader' },
      teams: ['red', 'blue'],
      note: 'a/b?c#"&',
      fixed: [1, null],
    });
  });

  test.each(['n=..', 'n=.', 'n=..%2Fadmin', 'n=', 'other=1', 'n=a&h=x%0D%0Aadmin:+yes'])(
    'the request %s cannot reshape the call',
    async (query) => {
      const { url, calls } = await service();
      const app = await echo({
        http: { url: `${url}/u/{request.parameter['n']}/risk`, headers: { 'x-h': "{request.parameter['h']}" } },
      });
      expect([await app.pushed(`/echo?${query}`), calls]).toEqual(['400 invalid-claim-value', []]);
    },
  );

  test('keeps an answer for cache.lifespan, by the whole call', async () => {
    const { url, calls } = await service();
    const app = await echo({
      http: { url, parameters: { n: "{request.parameter['n']}" }, cache: { lifespan: 60_000 } },
    });
    await Promise.all(['1', '1', '2', '1'].map((n) => app.pushed(`/echo?n=${n}`)));
    expect(await app.pushed('/echo?n=2')).toEqual({ a: ['1'] });
    expect(calls.map((call) => call.url).sort()).toEqual(['/?n=1', '/?n=2']);
  });

  test("sends this client's service token when asked", async () => {
    const { url, calls } = await service();
    await (await echo({ http: { url, client: true } })).pushed('/echo');
    expect(claimsOf(calls[0].headers.authorization).preferred_username).toBe('service-account-shop-api');
  });

  test.each([
    ...['html', 'hang', 'endless', 'down', 'error'].map((name) => [name, faults[name]]),
    ['a redirect', (_req, res) => res.writeHead(302, { location: '/elsewhere' }).end('{}')],
    ['a list', ['a']],
    ['a reserved claim', { 'kc.realm.name': 'x' }],
  ])('a service that answers with %s gives 503', async (name, answer) => {
    const { url, calls } = await service(answer);
    const app = await echo({ http: { url, timeout: name === 'hang' ? 200 : 5000 } });
    expect(await app.pushed('/echo')).toMatch(/^503 (claim-provider-(failed|timeout)|invalid-claims)$/);
    expect(calls.map((call) => call.url)).not.toContain('/elsewhere');
  });
});
