// Without arguments: runs a real Keycloak with the example realm.
// With a command: runs it with KEYCLOAK_URL set, starting and stopping a server unless one is given.
// A server started for a command also listens at KEYCLOAK_HTTPS_URL, with the certificates in KEYCLOAK_CERTIFICATES.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { createCertificates, hasOpenssl } from './certificates.mjs';
import { adminClient, importRealm } from './keycloak-admin.mjs';
import { startKeycloak } from './keycloak-process.mjs';

async function serve() {
  const { url, exited } = await startKeycloak({ port: Number(process.env.KEYCLOAK_PORT || 8180) });
  const realm = JSON.parse(readFileSync(new URL('../examples/acme-realm.json', import.meta.url), 'utf8'));
  await importRealm(adminClient(url), realm);
  console.log(`Keycloak is at ${url} with the realm acme. Its administrator is admin/admin. Ctrl-C stops it.`);
  await exited;
  throw new Error('Keycloak stopped.');
}

async function runAgainstKeycloak([command, ...args]) {
  const given = process.env.KEYCLOAK_URL?.replace(/\/+$/, '');
  const certificates = given || !hasOpenssl() ? undefined : createCertificates();
  if (certificates) process.once('exit', () => rmSync(certificates, { recursive: true, force: true }));
  const server = given ? undefined : await startKeycloak({ certificates });
  const https = certificates && { KEYCLOAK_HTTPS_URL: server.httpsUrl, KEYCLOAK_CERTIFICATES: certificates };
  const env = { ...process.env, KEYCLOAK_URL: given || server.url, ...https };
  const child = spawn(command, args, { stdio: 'inherit', env });
  try {
    const [code] = await once(child, 'exit');
    process.exitCode = code ?? 1;
  } finally {
    await server?.stop();
  }
}

// Exiting, rather than dying of the signal, lets the server be stopped.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.once(signal, () => process.exit(130));

const command = process.argv.slice(2);
await (command.length ? runAgainstKeycloak(command) : serve()).catch((error) => {
  console.error(error.message);
  process.exit(1);
});
