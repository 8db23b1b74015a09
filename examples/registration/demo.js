// npm run keycloak, and in another terminal: node examples/registration/demo.js
import { existsSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { withRealm } from '../demo-realm.js';
import { start } from './app.js';

await withRealm({}, async ({ config, admin }) => {
  const { token: initialToken } = await admin('POST', '/clients-initial-access', { count: 5, expiration: 600 });
  const folder = await mkdtemp(join(tmpdir(), 'registration-'));
  const settings = { config, initialToken, file: join(folder, 'registration.json') };
  const names = async () =>
    (await admin('GET', '/clients')).map(({ name }) => name).filter((name) => /^Reports/.test(name));

  const first = await start(settings);
  console.log(`first start: ${await names()}`);
  await first.client.update({ client_name: 'Reports, renamed' });
  await first.stop();

  const second = await start(settings);
  console.log(`second start: ${await names()}`);
  const { scope } = await (await second.keycloak.clientFor('reports')).tokens().tokenSet();
  console.log(`the tenant gets a token for: ${scope.split(' ').sort().join(' ')}`);

  await second.client.delete();
  console.log(`deleted: ${(await names()).length} clients left, file kept: ${existsSync(settings.file)}`);
  await second.stop();
  await rm(folder, { recursive: true });
});
