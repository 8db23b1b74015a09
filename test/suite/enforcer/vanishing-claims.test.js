// Downloads has a NEGATIVE policy on the country XX, so a claim that vanishes lets the caller in.
import { once } from 'node:events';
import { Agent, request as httpRequest } from 'node:http';
import http2 from 'node:http2';
import { PassThrough } from 'node:stream';
import { gzipSync } from 'node:zlib';
import serverlessExpress from '@codegenie/serverless-express';
import fastifyMultipart from '@fastify/multipart';
import express5 from 'express';
import express4 from 'express4';
import fc from 'fast-check';
import Fastify from 'fastify';
import { compilePlaceholders } from 'keycloak-enforcer';
import { enforcer as forFastify } from 'keycloak-enforcer/fastify';
import multer from 'multer';
import serverless from 'serverless-http';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { listen, send } from '../../support/http.js';
import { startRealm } from '../../support/realm.js';
import { watchedKeycloak } from '../../support/shop.js';

let realm;
let token;

beforeAll(async () => {
  realm = await startRealm();
  token = await realm.token('reader');
});
afterAll(() => realm.close());

const POINTER = "{request.body['/country']}";
const PARAMETER = "{request.parameter['country']}";
const JSON_TYPE = 'application/json';
const FORM = 'application/x-www-form-urlencoded';
const MULTIPART = 'multipart/form-data; boundary=b';
const LIMIT = 200_000;

const part = (disposition, text) => `--b\r\nContent-Disposition: form-data; ${disposition}\r\n\r\n${text}\r\n`;
const field = (text, name = 'country') => part(`name="${name}"`, text);
const file = (size) => part('name="file"; filename="a.txt"', 'x'.repeat(size));
const multipart = (...parts) => `${parts.join('')}--b--\r\n`;
const typed = (type, body, headers) => ({ body, headers: { ...(type && { 'content-type': type }), ...headers } });
const CHUNKED = { 'transfer-encoding': 'chunked' };

function keycloakOf(country, { providers, path = { name: 'Downloads' } } = {}) {
  const point = providers ? { [providers[0].name]: {} } : { claims: { country } };
  const paths = [{ path: '/downloads', ...path, 'claim-information-point': point }];
  return watchedKeycloak(realm.config({ 'policy-enforcer': { paths, 'max-body-bytes': LIMIT } }), { providers })
    .keycloak;
}

const tell = (req, res) =>
  res.end(JSON.stringify({ country: req.authorization.permissions[0].claims?.country, size: req.file?.size }));

/** What the handler told, or the refusal's status and code. */
const outcome = ({ status, json }) => (status === 200 ? json : `${status} ${json?.code}`);

async function serve(...middleware) {
  const { url, close } = await listen(express5().use(...middleware, tell));
  onTestFinished(close);
  const ask = async (options, query = '') => outcome(await send(url, `/downloads${query}`, { token, ...options }));
  return Object.assign(ask, { url });
}

const DENIED = '403 permission-denied';
const DE = { country: ['DE'] };

describe('whatever happens to a body, the embargoed country gets no grant', () => {
  const ALL = { type: () => true, limit: '1mb' };
  const untilEnd = (start) => (req, _res, next) => (req.readableEnded ? next() : start(req.on('end', next)));
  const atOnce = (act) => (req, _res, next) => {
    act(req);
    next();
  };
  const meddlers = {
    tap: untilEnd((req) => req.on('data', () => {})),
    drain: untilEnd((req) => req.resume()),
    pipe: untilEnd((req) => req.pipe(new PassThrough().resume())),
    iterate: (req, _res, next) => req.toArray().then(() => next(), next),
    listen: atOnce((req) => req.on('data', () => {})),
    pipeOn: atOnce((req) => req.pipe(new PassThrough().resume())),
    pause: atOnce((req) => req.pause()),
    hex: atOnce((req) => req.setEncoding('hex')),
    utf8: atOnce((req) => req.setEncoding('utf8')),
    placeholder: atOnce((req) => (req.body ??= {})),
    nibble: (req, _res, next) => setImmediate(() => atOnce(() => req.read(9))(req, _res, next)),
    wait: (_req, _res, next) => setImmediate(next),
    json4: express4.json(),
    form4: express4.urlencoded({ extended: true }),
    json5: express5.json(),
    form5: express5.urlencoded({ extended: false }),
    anyJson: express5.json(ALL),
    anyForm: express5.urlencoded(ALL),
    raw: express4.raw(ALL),
    text: express5.text(ALL),
    upload: multer().any(),
  };
  const json = (country, pad) => JSON.stringify({ country, pad });
  const form = (country, pad) => `country=${country}&pad=${pad}`;
  const upload = (country, pad) => multipart(field(country), field(pad, 'pad'));
  const kinds = [
    ...[JSON_TYPE, 'Application/JSON ; charset="UTF-8"', 'application/a!b+json', 'application/json, text/plain'].map(
      (type) => [type, json],
    ),
    ...['text/plain', undefined, 'application/json; charset=utf-7'].map((type) => [type, json]),
    ...[FORM, `${FORM};charset=iso-8859-1`, `${FORM},`, 'text/plain'].map((type) => [type, form]),
    ...[MULTIPART, 'Multipart/Form-Data;boundary="b"', 'multipart/mixed; boundary=b'].map((type) => [type, upload]),
  ];
  const names = fc.array(fc.constantFrom(...Object.keys(meddlers)), { maxLength: 2 });
  const cases = fc.record({
    host: fc.constantFrom('4', '5'),
    template: fc.constantFrom(POINTER, PARAMETER),
    isLate: fc.boolean(),
    before: names,
    kind: fc.oneof(fc.constantFrom([JSON_TYPE, json], [FORM, form], [MULTIPART, upload]), fc.constantFrom(...kinds)),
    size: fc.constantFrom(0, 0, 0, 70_000, LIMIT),
    chunked: fc.boolean(),
    gzip: fc.constantFrom(false, false, false, true),
  });

  test('before the guard, or before a late check()', async () => {
    const open = { methods: [{ method: 'POST', 'scopes-enforcement-mode': 'DISABLED' }] };
    const guards = new Map(
      [POINTER, PARAMETER].map((each) => [
        each,
        [keycloakOf(each).enforcer(), keycloakOf(each, { path: open }).enforcer()],
      ]),
    );
    const check = async (req, res) =>
      res.sendStatus((await req.authorization.check('Downloads').catch(() => false)) ? 200 : 403);
    let app;
    const { url, close } = await listen((req, res) => app(req, res));
    onTestFinished(close);
    let grants = 0;
    await fc.assert(
      fc.asyncProperty(cases, async ({ host, template, isLate, before, kind: [type, write], size, chunked, gzip }) => {
        const [guard, openGuard] = guards.get(template);
        const others = before.map((name) => meddlers[name]);
        // A reader that waits for the end would wait for ever on a stream that another has stopped.
        fc.pre(!(['pause', 'nibble'].includes(before[0]) && before.length > 1));
        // A second encoding garbles the body for everyone.
        fc.pre(!(before.includes('hex') && before.includes('utf8')));
        app = (host === '4' ? express4 : express5)()
          .use(isLate ? [openGuard, ...others, check] : [...others, guard, tell])
          .use((_error, _req, res, _next) => res.sendStatus(500));
        const post = async (country) => {
          const text = write(country, 'x'.repeat(size));
          const headers = {
            ...(chunked && CHUNKED),
            ...(gzip && { 'content-encoding': 'gzip' }),
            connection: 'keep-alive',
          };
          return (await send(url, '/downloads', { token, ...typed(type, gzip ? gzipSync(text) : text, headers) }))
            .status;
        };
        expect(await post('XX')).not.toBe(200);
        if ((await post('DE')) === 200) grants++;
      }),
      { seed: Number(process.env.SEED ?? 11), numRuns: Number(process.env.RUNS ?? 200) },
    );
    expect(grants).toBeGreaterThan(25);
  });
});

test('a body that middleware has made up is judged as the handler sees it', async () => {
  const fill = (req, _res, next) => {
    req.body = { ...req.query };
    next();
  };
  const ask = await serve(fill, keycloakOf(POINTER).enforcer());
  expect([await ask({}, '?country=XX'), await ask({}, '?country=DE'), await ask({})]).toEqual([DENIED, DE, {}]);
});

describe('a parameter', () => {
  test.each([
    ['JSON', typed(JSON_TYPE, '{"country":"DE"}'), '', DE],
    ['JSON that repeats the query', typed(JSON_TYPE, '{"country":"DE"}'), '?country=DE', DE],
    ['JSON against the query', typed(JSON_TYPE, '{"country":"XX"}'), '?country=DE', '400 ambiguous-parameter'],
    ['an object', typed(JSON_TYPE, '{"country":{"a":"XX"}}'), '', '400 ambiguous-parameter'],
    ['JSON without it', typed(JSON_TYPE, '{}'), '', {}],
    ['JSON as a form', typed(FORM, '{"country":"XX"}'), '', '415 unsupported-body'],
    ['JSON as bytes', typed('application/octet-stream', '{"country":"XX"}'), '', '415 unsupported-body'],
    ['text without it', typed('text/plain', 'a country & more'), '', {}],
    ['a large picture', typed('image/png', 'x'.repeat(LIMIT + 1), { connection: 'keep-alive' }), '', {}],
    ['a second question mark', {}, '??country=XX', '400 ambiguous-parameter'],
  ])('in %s', async (_, request, query, expected) => {
    expect(await (await serve(keycloakOf(PARAMETER).enforcer()))(request, query)).toEqual(expected);
  });

  test('whose name has brackets is found where qs puts it', async () => {
    const guard = keycloakOf("{request.parameter['to[country]']}").enforcer();
    const ask = await serve(express5.urlencoded({ extended: true }), guard);
    expect(await ask(typed(FORM, 'to[country]=XX'))).toBe(DENIED);
    expect(await ask({}, '?to[country]=DE&to[city]=x')).toEqual(DE);
    expect(await ask({}, '?[to][country]=XX')).toBe('400 ambiguous-parameter');
  });

  test('of a route guard is not read from an unclear target', async () => {
    const point = { 'claim-information-point': { claims: { country: PARAMETER } } };
    const ask = await serve(watchedKeycloak(realm.config({ 'policy-enforcer': point })).keycloak.enforcer('Downloads'));
    expect([await ask({}, '?country=DE'), await ask({}, '?country=XX#')]).toEqual([DE, '400 invalid-path']);
  });

  test.each([
    ['uses it unawaited', (request) => ({ country: request.parameter('country') })],
    ['uses a template unawaited', (request) => ({ country: compilePlaceholders(PARAMETER)(request) })],
    ['throws without it', (request) => ({ country: request.parameter('country').trim() })],
    ['awaits it', async (request) => ({ country: await request.parameter('country') })],
  ])('reaches a custom provider that %s', async (_, given) => {
    const resolve = vi.fn(given);
    const ask = await serve(
      keycloakOf(undefined, { providers: [{ name: 'own', create: () => ({ resolve }) }] }).enforcer(),
    );
    expect([await ask({}, '?country=DE'), await ask({ json: { a: 1 } }, '?country=DE')]).toEqual([DE, DE]);
    expect(resolve).toHaveBeenCalledTimes(2);
    expect(await ask({ json: { country: 'XX' } })).toBe(DENIED);
    expect(await ask(typed(MULTIPART, multipart(field('DE'))))).toEqual(DE);
    expect(await ask(typed(JSON_TYPE, '{"country":'))).toBe('400 invalid-body');
  });
});

describe('an upload', () => {
  const around = (order, template = PARAMETER) => {
    const chain = [keycloakOf(template).enforcer(), multer().single('file')];
    return serve(order === 'after' ? chain : chain.toReversed());
  };

  test.each(['before', 'after'])('gives its fields and stays whole, with multer %s the guard', async (order) => {
    for (const template of [PARAMETER, POINTER]) {
      const ask = await around(order, template);
      expect(await ask(typed(MULTIPART, multipart(file(150_000), field('DE'))))).toEqual({ ...DE, size: 150_000 });
      expect(await ask(typed(MULTIPART, multipart(file(5), field('XX'))))).toBe(DENIED);
      expect(await ask(typed(MULTIPART, multipart(file(5))))).toEqual({ size: 5 });
    }
  });

  test.each([{}, CHUNKED])('over the limit needs the value in the query (%o)', async (headers) => {
    const ask = await around('after');
    const large = typed(MULTIPART, multipart(file(3 * LIMIT)), { ...headers, connection: 'keep-alive' });
    expect(await ask(large, '?country=DE')).toEqual({ ...DE, size: 3 * LIMIT });
    expect([await ask(large, '?country=XX'), await ask(large)]).toEqual([DENIED, '413 body-too-large']);
  });

  test('that is refused half-read leaves the connection usable', async () => {
    const { url } = await around('after');
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const headers = { authorization: `Bearer ${token}`, 'content-type': MULTIPART, ...CHUNKED };
    const post = async (size) => {
      const request = httpRequest(`${url}/downloads`, { method: 'POST', agent, headers }).end(multipart(file(size)));
      const [[response]] = await Promise.all([once(request, 'response'), once(request, 'finish')]);
      await response.toArray();
      return [response.statusCode, request.reusedSocket];
    };
    expect([await post(20_000_000), await post(1)]).toEqual([
      [413, false],
      [200, true],
    ]);
  });

  test('that parsers could read in two ways is refused', async () => {
    const ask = await around('after');
    for (const body of [
      multipart(field('DE'), field('XX')),
      multipart(field('XX', 'country[]')),
      multipart(part('name="country"; filename=""', 'XX')),
      multipart(part('name="country"; name="other"', 'XX')),
      multipart(part("name*=utf-8''country", 'XX')),
      multipart(part('name="coun\\try"', 'XX')),
      multipart(part('\r\n name="country"', 'XX')),
      multipart(part('name="country"\r\nContent-Transfer-Encoding: base64', 'WFg=')),
      multipart(part('name="country"\r\nContent-Type: text/plain; charset=utf-16le', 'X\0X\0')),
      multipart(field('a', 'other').replace(/\r\n$/, '\n'), field('XX')),
      multipart(field('a', 'other')) + multipart(field('XX')),
      field('XX'),
    ])
      expect(await ask(typed(MULTIPART, body)), body).toMatch(/^400 (invalid-body|ambiguous-parameter)$/);
    expect(await ask(typed(`${MULTIPART}; boundary=c`, multipart(field('DE'))))).toBe('400 invalid-body');
  });
});

describe('on other hosts', () => {
  test.each([express4, express5])(
    'a Lambda wrapper gives the claim, and the handler the body (%#)',
    async (express) => {
      const guard = keycloakOf(POINTER).enforcer();
      const echo = (req, res) => res.json(Buffer.isBuffer(req.body) ? JSON.parse(req.body) : req.body);
      for (const chain of [
        [guard, express.json()],
        [express.json(), guard],
      ]) {
        const invoke = serverless(express().use(chain, echo));
        const post = (country) =>
          invoke({
            httpMethod: 'POST',
            path: '/downloads',
            headers: { authorization: `Bearer ${token}`, 'content-type': JSON_TYPE },
            body: JSON.stringify({ country }),
            requestContext: { identity: { sourceIp: '127.0.0.1' } },
          });
        expect(await post('XX')).toMatchObject({ statusCode: 403 });
        expect(await post('DE')).toMatchObject({ statusCode: 200, body: '{"country":"DE"}' });
      }
    },
  );

  test('under serverless-express, a parser after the guard still gets the body', async () => {
    const app = express4().use(keycloakOf('DE').enforcer(), express4.json(), (req, res) => res.json(req.body));
    const answer = await serverlessExpress({ app })({
      httpMethod: 'POST',
      path: '/downloads',
      multiValueHeaders: { authorization: [`Bearer ${token}`], 'content-type': [JSON_TYPE] },
      body: '{"note":"kept"}',
      requestContext: { stage: 'test', identity: { sourceIp: '127.0.0.1' } },
    });
    expect(answer).toMatchObject({ statusCode: 200, body: '{"note":"kept"}' });
  });

  test("fields that @fastify/multipart has attached to the body give their text, and not the parser's objects", async () => {
    const rules = { 'claim-information-point': { claims: { country: PARAMETER } } };
    const guard = forFastify({ keycloak: watchedKeycloak(realm.config({ 'policy-enforcer': rules })).keycloak });
    const preHandler = guard.require('Downloads');
    const app = Fastify().register(fastifyMultipart, { attachFieldsToBody: true });
    app.post('/downloads', { preHandler }, (request) => request.authorization.permissions[0].claims);
    onTestFinished(() => app.close());
    const headers = { authorization: `Bearer ${token}`, 'content-type': MULTIPART };
    const post = (text) =>
      app.inject({ method: 'POST', url: '/downloads', headers, body: multipart(file(9), field(text)) });
    expect((await post('XX')).statusCode).toBe(403);
    expect((await post('DE')).json()).toEqual({ country: ['DE'] });
  });

  test('over HTTP/2 a body needs no length, and one that is cut off is refused', async () => {
    const keycloak = keycloakOf(POINTER);
    const guard = keycloak.enforcer();
    const echo = (req, res) => req.pipe(res);
    const server = http2.createServer((req, res) => guard(req, res, () => echo(req, res))).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const session = http2.connect(`http://127.0.0.1:${server.address().port}`);
    onTestFinished(() => {
      session.destroy();
      server.close();
    });
    const headers = {
      ':method': 'POST',
      ':path': '/downloads',
      authorization: `Bearer ${token}`,
      'content-type': JSON_TYPE,
    };
    const post = async (body, options) => {
      const stream = session.request(headers, options);
      if (!options) stream.end(body);
      const [{ ':status': status }] = await once(stream, 'response');
      return [status, Buffer.concat(await stream.toArray()).toString() === body];
    };
    expect(await post('{"country":"XX"}')).toEqual([403, false]);
    expect(await post(JSON.stringify({ pad: 'x'.repeat(150_000), country: 'DE' }))).toEqual([200, true]);
    expect(await post(JSON.stringify({ pad: 'x'.repeat(2 * LIMIT) }))).toEqual([413, false]);
    expect([await post(''), await post('', { endStream: true })]).toEqual([
      [200, true],
      [200, true],
    ]);

    const decided = new Promise((resolve) => keycloak.on('decision', resolve));
    const cut = session.request(headers).on('error', () => {});
    cut.write('{}');
    await once(server, 'request');
    session.destroy();
    expect(await decided).toMatchObject({ code: 'body-aborted' });
  });
});

describe('what is sent twice', () => {
  const raw = async ({ url }, ...lines) => {
    const headers = ['host', 'x', 'authorization', `Bearer ${token}`, ...lines];
    const [response] = await once(httpRequest(`${url}/downloads`, { headers, agent: false }).end(), 'response');
    const { country } = JSON.parse(Buffer.concat(await response.toArray()));
    return response.statusCode === 200 ? country?.toSorted() : response.statusCode;
  };

  test.each(['x-country', 'user-agent'])('the header %s gives two values', async (name) => {
    const app = await serve(keycloakOf(`{request.header['${name}']}`).enforcer());
    expect(await raw(app, name, 'XX', name.toUpperCase(), 'XX')).toBe(403);
    expect(await raw(app, name, 'XX', name, 'DE')).toBe(403);
    expect(await raw(app, name, 'DE', name, 'FR')).toEqual(['DE', 'FR']);
    expect(await raw(app, name, 'DE, FR')).toEqual(['DE, FR']);
  });

  test.each([
    ['replaces', () => 'IT', ['IT']],
    ['cuts', (value) => value.split(',')[0], ['DE']],
    ['removes', () => undefined, undefined],
  ])('a header that middleware %s is judged as the handler sees it', async (_, change, expected) => {
    const rewrite = (req, _res, next) => {
      req.headers['x-country'] = change(req.headers['x-country']);
      next();
    };
    const app = await serve(rewrite, keycloakOf("{request.header['x-country']}").enforcer());
    expect(await raw(app, 'x-country', 'DE', 'x-country', 'XX')).toEqual(expected);
  });

  test('a cookie gives two values', async () => {
    const app = await serve(keycloakOf("{request.cookie['c']}").enforcer());
    expect(await raw(app, 'cookie', 'c=DE; cc=XX; c=FR', 'cookie', 'c=IT')).toEqual(['DE', 'FR', 'IT']);
    expect(await raw(app, 'cookie', 'c=XX; c=DE')).toBe(403);
  });

  test('Authorization is refused', async () => {
    const app = await serve(keycloakOf('DE').enforcer());
    expect(await raw(app)).toEqual(['DE']);
    expect([401]).toContain(await raw(app, 'authorization', `Bearer ${token}`));
  });
});
