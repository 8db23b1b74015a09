// The enforcer's reading of a request target, held against the routers themselves.
import { once } from 'node:events';
import { connect as dial } from 'node:net';
import connect from 'connect';
import express5 from 'express';
import express4 from 'express4';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { valuesInQuery } from '../../../src/claims/parameters.ts';
import { Refusal } from '../../../src/errors.ts';
import { HttpFacts } from '../../../src/hosts/request.ts';
import { readPath } from '../../../src/paths/request-path.ts';
import { listen } from '../../support/http.js';

const SEED = Number(process.env.SEED ?? 11);
const RUNS = Number(process.env.RUNS ?? 300);

const often = (usual, rare) =>
  fc.oneof({ weight: 5, arbitrary: fc.constantFrom(...usual) }, { weight: 1, arbitrary: fc.constantFrom(...rare) });
const joined = (piece, maxLength) => fc.array(piece, { maxLength }).map((pieces) => pieces.join(''));
const targets = fc
  .tuple(
    often(
      ['', '', '', 'http://h', 'HTTPS://h.example:80', 'http://[::1]'],
      `http://h:x http://h:1:2 http://h: http://u:p@h http://[h http://h] http:// http://h;x http://h%41 http://h!x
       ftp://h javascript://h file:// http:/ http://h_x http://.. * //h //u@h /\\h`.split(/\s+/),
    ),
    joined(
      often(
        ['/shop', '/shop', '/admin', '/old', '/7', '/'],
        [...'\'"\\{|^<;@:#.\xa0\xe9\t', '.x', '/..', '/%2e', '%2F', '%61', '/SHOP', '://'],
      ),
      4,
    ),
    often(
      ['', '?a=1', '?a=%32&b=/admin'],
      ['?', '??a=1', '?a=1#', '?a=1\xa0', '?\xa0&a=1', "?a='", '?a=1&a=2', '?[a]=1'],
    ),
  )
  .map((parts) => parts.join(''));

/** Records what the enforcer would judge, or refuses as it would. */
function guard(req, res, next) {
  try {
    const facts = new HttpFacts(req);
    readPath(facts.path, false);
    req.judged = { path: facts.path, a: valuesInQuery(facts, 'a') };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return res.writeHead(400).end();
  }
  next();
}

function rewrite(req, _res, next) {
  req.url = req.url.replace('/old', '/shop/admin').replace('a=1', 'a=3');
  next();
}

const answer = (req, res, path, a) => res.end(JSON.stringify({ judged: req.judged, seen: { path, a } }));
const ofExpress = (req, res) => answer(req, res, req.baseUrl + req.path, [req.query.a ?? []].flat());
const ofUrl = (prefix) => (req, res) => {
  const url = URL.parse(req.url, 'http://localhost');
  return url ? answer(req, res, prefix + url.pathname, url.searchParams.getAll('a')) : res.writeHead(500).end();
};
// Connect also mounts before a dot, and puts a slash there.
const ofConnect = (prefix) => (req, res) => ofUrl(req.url.startsWith('/.') ? `${prefix}\0` : prefix)(req, res);

const hosts = {
  'node:http': () => (req, res) => guard(req, res, () => ofUrl('')(req, res)),
  Connect: () => connect().use(guard).use('/shop', ofConnect('/shop')).use(ofUrl('')),
  'Connect, mounted': () => connect().use('/shop', connect().use(guard).use(ofConnect('/shop'))),
  'Connect, rewritten': () => connect().use(rewrite).use('/shop', guard).use('/shop', ofConnect('/shop')),
};
for (const [name, express] of Object.entries({ 'Express 5': express5, 'Express 4': express4 })) {
  const shop = () => express.Router().use('/admin', ofExpress).use(ofExpress);
  hosts[name] = () => express().use(guard).use('/shop', shop()).use(ofExpress);
  hosts[`${name}, mounted`] = () => express().use('/shop', guard, shop());
  hosts[`${name}, rewritten`] = () => express().use(rewrite).use('/:first', express.Router().use(guard, shop()));
}

async function serve(app) {
  const { server, close } = await listen((req, res) => {
    try {
      app(req, res);
    } catch (error) {
      // Routers let url.parse throw at some hosts.
      if (!(error instanceof TypeError || error instanceof URIError)) throw error;
      res.writeHead(500).end();
    }
  });
  onTestFinished(close);
  return async (target) => {
    const socket = dial(server.address().port, '127.0.0.1');
    await once(socket, 'connect');
    socket.setTimeout(5000, () => socket.destroy(new Error('no answer')));
    socket.write(`GET ${target} HTTP/1.0\r\n\r\n`, 'latin1');
    const [head, body] = Buffer.concat(await socket.toArray())
      .toString()
      .split('\r\n\r\n');
    return head.startsWith('HTTP/1.1 200') ? JSON.parse(body) : Number(head.split(' ')[1]);
  };
}

/** Patterns ignore these differences, or the path must pass with and without them. */
const folded = (path) => decodeURIComponent(path.replace('\0/', '')).toLowerCase().split('/').filter(Boolean);

test.each(Object.keys(hosts))('%s: a target is judged as the handler sees it, or refused', async (host) => {
  const ask = await serve(hosts[host]());
  const counts = { handled: 0, refused: 0 };
  await fc.assert(
    fc.asyncProperty(targets, async (target) => {
      const result = await ask(target);
      if (result === 400) counts.refused++;
      if (typeof result === 'number') return;
      counts.handled++;
      expect([folded(result.judged.path), result.judged.a]).toEqual([folded(result.seen.path), result.seen.a]);
    }),
    { seed: SEED, numRuns: RUNS },
  );
  expect(Math.min(counts.handled, counts.refused)).toBeGreaterThan(RUNS / 20);
});

test.each([
  ['/shop/orders/7', '/shop'],
  ['/shop', '/shop'],
  ['/old/7?a=1', '/shop'],
  ['http://h/shop/7', '/shop'],
  ['/orders/7', ''],
])('under Connect, %s tells the mount prefix "%s"', async (target, expected) => {
  const tell = (req, res) => res.end(JSON.stringify(new HttpFacts(req).mountPath));
  expect(await (await serve(connect().use(rewrite).use('/shop', tell).use(tell)))(target)).toBe(expected);
});

test.each([
  { url: '//host/admin' },
  { url: '/shop//host/admin', originalUrl: '/shop//host/admin' },
  { url: 'http://h/shop.x/admin', originalUrl: 'http://h/shop.x/admin' },
  { url: 'http://h:x/admin', baseUrl: '' },
  { url: "http://h/it's", baseUrl: '' },
  { url: "/it's?\xa0&a", baseUrl: '' },
  { url: '/admin?a=1\xa0', baseUrl: '' },
  { url: '*', baseUrl: '' },
])('%o is refused', (request) => {
  expect(() => readPath(new HttpFacts(request).path, false)).toThrow(Refusal);
});

test('under Connect, a path taken from the query is not mistaken for a mount', () => {
  expect(new HttpFacts({ originalUrl: '/public?to=/admin', url: '/admin' }).path).toBe('/admin');
});

test('the path of a refused target holds no password', () => {
  expect(new HttpFacts({ url: 'http://user:secret@h/admin' }).path).toBe('http://h/admin');
});
