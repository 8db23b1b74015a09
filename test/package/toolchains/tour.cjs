// Goes through the parts that load something on first use, and gives what each answered.
// It requires nothing, so that any toolchain can take it as it is.
const { once } = process.getBuiltinModule('node:events');
const { createServer } = process.getBuiltinModule('node:http');

const PROVIDERS = [{ name: './region.mjs' }, { name: './risk.cjs' }];
const CLAIMS = { claims: { amount: "{request.parameter['amount']}" }, region: {}, risk: {} };

async function serving(guard, visit) {
  const answer = (req, res) => res.end(JSON.stringify(req.authorization.permissions[0]?.claims ?? 'no claims'));
  const server = createServer((req, res) => guard(req, res, () => answer(req, res))).listen(0, '127.0.0.1');
  await Promise.all([once(server, 'listening'), guard.ready()]);
  try {
    return await visit(`http://127.0.0.1:${server.address().port}`);
  } finally {
    server.close();
    server.closeAllConnections();
    await guard.close();
  }
}

async function logIn(url) {
  const cookies = new Map();
  async function open(address, options) {
    const headers = { accept: 'text/html', cookie: [...cookies.values()].join('; ') };
    const answer = await fetch(address, { ...options, headers, redirect: 'manual' });
    for (const line of answer.headers.getSetCookie()) cookies.set(line.split('=')[0], line.split(';')[0]);
    const [location, text] = [answer.headers.get('location'), await answer.text()];
    return location ? open(new URL(location, address)) : { address, status: answer.status, text };
  }
  const page = await open(url);
  const action = /action="([^"]+)"/.exec(page.text)[1].replace(/&amp;|&#38;/g, '&');
  const body = new URLSearchParams({ username: 'reader', password: 'reader' });
  const { address, status } = await open(new URL(action, page.address), { method: 'POST', body });
  return `${status} ${address.pathname}`;
}

async function handled(guard, request) {
  const answer = await guard(({ authorization }) => Response.json(authorization.permissions[0].claims))(request);
  await guard.close();
  return answer.json();
}

/** The example realm's rule for transfers is a regex. */
async function decidedLocally(enforcer, startDevServer) {
  const dev = await startDevServer({ realm: 'realm.json' });
  const guard = enforcer({ config: { ...dev.config, 'policy-enforcer': { 'local-evaluation': { mode: 'on' } } } });
  await guard.ready();
  const ask = { token: await dev.tokenFor('reader'), permissions: 'Transfers' };
  await guard.keycloak.authorize({ ...ask, claims: { amount: ['1'] } });
  const { outcome, source } = await guard.keycloak.authorize({ ...ask, claims: { amount: ['5'] } });
  await Promise.all([guard.close(), dev.close()]);
  return `${outcome} by ${source}`;
}

/** Stands in for an OpenTelemetry SDK, where its API would put it. */
function recordSpans() {
  const names = new Set();
  const span = { setAttributes: () => span, setStatus() {}, end() {} };
  const tracer = { startActiveSpan: (name, _options, run) => names.add(name) && run(span) };
  globalThis[Symbol.for('opentelemetry.js.api.1')] = { trace: { getTracer: () => tracer } };
  return names;
}

module.exports = async function tour({ enforcer, checkConfig }, { startDevServer }, forFetch) {
  const spans = recordSpans();
  const dev = await startDevServer();
  const bearer = async (user) => ({ authorization: `Bearer ${await dev.tokenFor(user)}` });
  const [reader, outsider] = [await bearer('reader'), await bearer('outsider')];
  const forged = { authorization: reader.authorization.replace(/[^.]+$/, outsider.authorization.split('.')[2]) };
  const statuses = (url) =>
    Promise.all(
      [reader, outsider, forged, {}].map(async (headers) => (await fetch(`${url}/orders/7`, { headers })).status),
    );
  const guard = (keys, options) => enforcer({ config: { ...dev.config, ...keys }, ...options });

  const form = new FormData();
  form.set('amount', '5');
  const upload = (url) => new Request(`${url}/echo/1`, { method: 'POST', headers: reader, body: form });
  const claiming = { providers: PROVIDERS, 'policy-enforcer': { 'claim-information-point': CLAIMS } };
  const cookies = { secret: 'x'.repeat(32) };
  const browsers = { 'bearer-only': false, 'autodetect-bearer-only': false, 'verify-token-audience': false };
  try {
    return {
      bearer: await serving(guard(), statuses),
      claims: await serving(guard(claiming), async (url) => (await fetch(upload(url))).json()),
      fetch: await handled(forFetch.enforcer({ config: { ...dev.config, ...claiming } }), upload('http://127.0.0.1')),
      login: await serving(guard(browsers, { cookies }), (url) => logIn(`${url}/orders/7`)),
      local: await decidedLocally(enforcer, startDevServer),
      file: (await checkConfig('keycloak.json', { offline: true })).ok,
      traced: spans.has('keycloak-enforcer decide'),
    };
  } finally {
    await dev.close();
  }
};
