// npm run keycloak, and in another terminal: node examples/outgoing/demo.js
import { generateKeyPairSync } from 'node:crypto';
import { Keycloak } from 'keycloak-enforcer';
import { account, audience, offering, webClient, withRealm } from '../demo-realm.js';
import { shopApp, warehouseApp } from './app.js';

// The shop proves who it is with a private key. Keycloak knows only the public one.
const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
const credentials = { jwt: { key: privateKey.export({ type: 'pkcs8', format: 'pem' }) } };

const shopClient = {
  clientId: 'shop',
  clientAuthenticatorType: 'client-jwt',
  ...offering('Deliveries', 'web'),
  protocolMappers: [audience('warehouse')],
  attributes: {
    'jwt.credential.public.key': publicKey.export({ type: 'spki', format: 'der' }).toString('base64'),
    'standard.token.exchange.enabled': 'true',
  },
};

const warehouseClient = { clientId: 'warehouse', secret: 'warehouse-secret', ...offering('Stock', 'shop') };

const realm = { users: [account('customer')], clients: [shopClient, warehouseClient, webClient('shop')] };

await withRealm(realm, async ({ config, login, serve }) => {
  const warehouse = new Keycloak(
    {},
    {
      ...config,
      resource: 'warehouse',
      credentials: { secret: warehouseClient.secret },
      'verify-token-audience': true,
    },
  );
  const shop = new Keycloak({}, { ...config, resource: 'shop', credentials });
  const warehouseUrl = await serve(warehouseApp(warehouse));
  const shopUrl = await serve(shopApp(shop, warehouseUrl));
  const headers = { authorization: `Bearer ${await login('customer')}` };

  console.log(`customer calls the warehouse: ${(await fetch(`${warehouseUrl}/whoami`, { headers })).status}`);
  console.log(`shop calls it as itself: ${await (await fetch(`${shopUrl}/stock`)).text()}`);
  console.log(`shop calls it for the customer: ${await (await fetch(`${shopUrl}/deliveries`, { headers })).text()}`);
  await Promise.all([shop.close(), warehouse.close()]);
});
