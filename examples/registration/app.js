// An application that registers its own client on the first start, and finds it again on the later ones.
import { existsSync } from 'node:fs';
import { readFile, rename, rm, writeFile } from 'node:fs/promises';
import { Keycloak } from 'keycloak-enforcer';

const metadata = { client_name: 'Reports', grant_types: ['client_credentials'], response_types: [] };

export async function start({ config, initialToken, file }) {
  async function save(saved) {
    if (!saved) return rm(file);
    // Written aside and renamed, so that a crash never leaves half a file.
    await writeFile(`${file}.new`, JSON.stringify(saved), { mode: 0o600 });
    await rename(`${file}.new`, file);
  }

  const registrar = new Keycloak({}, config);
  const { registration } = registrar.client;
  const client = existsSync(file)
    ? await registration.restore(JSON.parse(await readFile(file, 'utf8')), { save })
    : await registration.register({ initialToken, metadata, save });

  const keycloak = new Keycloak({ tenants: { reports: client.config({ 'bearer-only': true }) } });
  return { client, keycloak, stop: () => Promise.all([keycloak.close(), registrar.close()]) };
}
