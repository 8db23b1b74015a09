// The single-page example and its API, on a Keycloak that is running already, such as that of `npm run keycloak`.
import { once } from 'node:events';
import { createApi, createSite } from './app.js';

async function serve(app, port) {
  const server = app.listen(port, '127.0.0.1');
  await once(server, 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

const api = createApi();
const apiUrl = await serve(api, 0);
const siteUrl = await serve(createSite(apiUrl, api.locals.guard.keycloak.config), process.env.PORT || 3000);
api.locals.site = siteUrl;
console.log(`The page is at ${siteUrl}, and its API at ${apiUrl}. Log in as reader, whose password is reader.`);
