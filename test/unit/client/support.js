import { Keycloak } from 'keycloak-enforcer';
import { onTestFinished } from 'vitest';
import { listen } from '../../support/http.js';

export function clientOf(config) {
  const keycloak = new Keycloak({ logger: { debug() {}, warn() {} } }, config);
  onTestFinished(() => keycloak.close());
  return keycloak.client;
}

/** Serves `respond(call, res)` until the test ends. A result other than undefined is sent as JSON. */
export async function serve(respond) {
  const calls = [];
  const { url, close } = await listen(async (req, res) => {
    const body = Buffer.concat(await req.toArray());
    const call = { method: req.method, url: req.url, headers: req.headers, body };
    calls.push(call);
    const result = await respond(call, res);
    if (result !== undefined) res.setHeader('content-type', 'application/json').end(JSON.stringify(result));
  });
  onTestFinished(close);
  return { url, calls };
}

/** A server for the faults that Keycloak cannot be made to show. `respond` takes over all but discovery. */
export async function fakeServer(extra) {
  let issued = 0;
  const fake = {
    forms: [],
    issue: (more) => ({ access_token: `token-${++issued}`, token_type: 'Bearer', expires_in: 300, ...more }),
    respond: () => fake.issue(),
  };
  const { url, calls } = await serve((call, res) => {
    const issuer = `${url}/realms/fake`;
    const names = ['token', 'revocation', 'registration', 'resource_registration'];
    const endpoints = Object.fromEntries(names.map((name) => [`${name}_endpoint`, `${issuer}/${name}`]));
    if (call.url.includes('.well-known')) return { issuer, jwks_uri: `${issuer}/keys`, ...endpoints };
    if (call.method === 'POST') fake.forms.push(Object.fromEntries(new URLSearchParams(String(call.body))));
    return fake.respond(call, res);
  });
  const config = { realm: 'fake', 'auth-server-url': url, resource: 'api', credentials: { secret: 'hush' }, ...extra };
  return Object.assign(fake, { url, calls, config, client: clientOf(config) });
}
