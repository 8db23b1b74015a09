// npm run keycloak, and in another terminal: node examples/documents/demo.js
import { Keycloak } from 'keycloak-enforcer';
import { account, offering, webClient, withRealm } from '../demo-realm.js';
import { documentsApp } from './app.js';

const api = {
  clientId: 'documents',
  secret: 'documents-secret',
  ...offering('Documents', 'web'),
  // What asUser() needs: a token issued to this client, with the role for the Protection API.
  attributes: { 'standard.token.exchange.enabled': 'true' },
  protocolMappers: [
    {
      name: 'protection role',
      protocol: 'openid-connect',
      protocolMapper: 'oidc-hardcoded-role-mapper',
      config: { role: 'documents.uma_protection' },
    },
  ],
};

const realm = { users: [account('author'), account('reader')], clients: [api, webClient('documents')] };

await withRealm(realm, async ({ config, login, serve }) => {
  const keycloak = new Keycloak({}, { ...config, resource: 'documents', credentials: { secret: api.secret } });
  const url = await serve(documentsApp(keycloak));
  const tokens = { author: await login('author'), reader: await login('reader') };

  async function step(user, action, method, path, body) {
    const answer = await fetch(url + path, { method, body, headers: { authorization: `Bearer ${tokens[user]}` } });
    const text = await answer.text();
    console.log(`${user} ${action}: ${answer.status} ${answer.ok ? text : ''}`.trim());
    return text;
  }

  const { id } = JSON.parse(await step('author', 'creates', 'POST', '/documents', 'The plan'));
  const document = `/documents/${id}`;
  await step('author', 'reads', 'GET', document);
  await step('reader', 'reads', 'GET', document);
  await step('reader', 'requests access', 'POST', `${document}/requests`);
  await step('reader', 'grants', 'PUT', `${document}/readers/reader`);
  await step('author', 'lists requests', 'GET', `${document}/requests`);
  await step('author', 'grants', 'PUT', `${document}/readers/reader`);
  await step('reader', 'reads', 'GET', document);
  await step('author', 'revokes', 'DELETE', `${document}/readers/reader`);
  await step('reader', 'reads', 'GET', document);
  await step('author', 'reads', 'GET', document);
  await step('author', 'deletes', 'DELETE', document);
  await step('author', 'reads', 'GET', document);
  await keycloak.close();
});
