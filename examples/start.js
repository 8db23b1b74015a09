// `npm start`: the embedded server, the shop API and the playground, all on loopback.
import { once } from 'node:events';
import express from 'express';
import { createKit, startServer } from '../dist/internal.js';
import { createPlayground } from './playground/playground.js';
import { Traces } from './playground/traces.js';
import { createShop } from './shop/app.js';

function fail(message) {
  console.error(message);
  process.exit(1);
}

/** The commands are the indented lines. They need only curl and sed, and have no comments, so that any shell takes them. */
function tour(api, server) {
  const tokenEndpoint = `${server.issuer}/protocol/openid-connect/token`;
  const json = `-H 'Content-Type: application/json'`;
  const uma = 'grant_type=urn:ietf:params:oauth:grant-type:uma-ticket';
  const accessToken = String.raw`sed -E 's/.*"access_token":"([^"]+)".*/\1/'`;
  const call = (token, rest) => String.raw`curl -s -w ' %{http_code}\n' -H "Authorization: Bearer $${token}" ${rest}`;
  return `
Playground            ${api}/playground/
Shop API              ${api}
Authorization server  ${server.url} (embedded: for development only, on loopback)

The accounts are reader, editor, admin and outsider; each password is the name. Log in as reader:
  TOKEN=$(curl -s -d 'grant_type=password&client_id=shop-spa&username=reader&password=reader' ${tokenEndpoint} | ${accessToken})

A grant (200), and a denial (403), since only admin may delete:
  ${call('TOKEN', `${api}/orders/7`)}
  ${call('TOKEN', `-X DELETE ${api}/orders/7`)}

A pushed claim. A policy sees the body's amount, and permits 250 (200) but not 5000 (403):
  ${call('TOKEN', `${json} -d '{"amount":250}' ${api}/transfers`)}
  ${call('TOKEN', `${json} -d '{"amount":5000}' ${api}/transfers`)}

A ticket (401) is traded for an RPT, which opens the document (200):
  ${call('TOKEN', `${api}/documents/1`)}
  TICKET=$(curl -si -H "Authorization: Bearer $TOKEN" ${api}/documents/1 | ${String.raw`sed -nE 's/.*ticket="([^"]+)".*/\1/p'`})
  RPT=$(curl -s -H "Authorization: Bearer $TOKEN" -d "${uma}&ticket=$TICKET" ${tokenEndpoint} | ${accessToken})
  ${call('RPT', `${api}/documents/1`)}

Why the denial? From this folder:
  KEYCLOAK_URL=${server.url} node dist/cli/main.js explain DELETE /orders/7 --config examples/shop/keycloak.json --token "$TOKEN"

Ctrl-C stops everything.`;
}

const port = (process.env.PORT || '3000').trim();
if (!/^\d{1,5}$/.test(port) || Number(port) > 65_535) fail(`PORT must be a number from 0 to 65535, not "${port}".`);

// On any free port, so that a real Keycloak can run beside it.
const traces = new Traces();
const server = await createKit(await startServer({ onEvaluation: (trace) => traces.add(trace) }));
// The shop's files read these, and must not be led to another server by the shell's.
process.env.KEYCLOAK_URL = server.url;
process.env.KEYCLOAK_SECRET = server.config.credentials.secret;

const shop = createShop();
await Promise.all(shop.locals.enforcers.map((enforcer) => enforcer.ready()));
const listener = express()
  .use(createPlayground({ shop, server, traces }), shop)
  // In place of Express's HTML pages, which would show a stack trace for a body that is not JSON.
  .use((_req, res) => res.status(404).json({ error: 'The shop has no such route.' }))
  .use((error, _req, res, _next) => {
    if (!error.expose) console.error(error);
    res.status(error.status ?? 500).json({ error: error.expose ? error.message : 'The shop failed.' });
  })
  .listen(Number(port), '127.0.0.1');
await once(listener, 'listening').catch(({ code }) =>
  fail(
    `Port ${port} ${code === 'EADDRINUSE' ? 'is taken' : `cannot be used (${code})`}. Choose another: PORT=3001 npm start`,
  ),
);
console.log(tour(`http://127.0.0.1:${listener.address().port}`, server));
