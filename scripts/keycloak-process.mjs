// Starts and stops a real Keycloak on loopback.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { installKeycloak, VERSION } from './keycloak-distribution.mjs';

const START_LIMIT_MS = 300_000;

/** Resolves to `port` if it is free, or to any free port for 0. */
export async function freePort(port = 0) {
  const probe = createServer().listen(port, '127.0.0.1');
  await once(probe, 'listening').catch(() => {
    throw new Error(`Port ${port} is taken. Stop what uses it, or set KEYCLOAK_PORT.`);
  });
  const found = probe.address().port;
  await once(probe.close(), 'close');
  return found;
}

/** Asking for client certificates is a build option, and a rebuild would disturb a server that runs from `home`. */
function copyForHttps(home) {
  const copy = `${home}-https`;
  if (existsSync(copy)) return copy;
  const copying = mkdtempSync(`${copy}-`);
  try {
    cpSync(home, copying, { recursive: true, preserveTimestamps: true, filter: (path) => path !== join(home, 'data') });
    renameSync(copying, copy);
  } finally {
    rmSync(copying, { recursive: true, force: true });
  }
  return copy;
}

const httpsFlags = (port, certificates) => [
  `--https-port=${port}`,
  `--https-certificate-file=${join(certificates, 'server.pem')}`,
  `--https-certificate-key-file=${join(certificates, 'server.key')}`,
  `--truststore-paths=${join(certificates, 'ca.pem')}`,
  '--https-client-auth=request',
];

/**
 * Without `flags` the database is in memory, so every start is clean.
 * With `certificates`, a folder from createCertificates(), the server also listens at `httpsUrl`.
 */
export async function startKeycloak({ port, flags = ['--db=dev-mem'], certificates } = {}) {
  const home = certificates ? copyForHttps(installKeycloak()) : installKeycloak();
  const [httpPort, httpsPort] = await Promise.all([freePort(port), certificates && freePort()]);
  const httpsUrl = certificates && `https://127.0.0.1:${httpsPort}`;
  const url = `http://127.0.0.1:${httpPort}`;
  console.log(`Starting Keycloak ${VERSION} at ${url}; the first start takes about a minute.`);
  const args = ['start-dev', '--http-host=127.0.0.1', `--http-port=${httpPort}`, '--features=scripts', ...flags];
  if (certificates) args.push(...httpsFlags(httpsPort, certificates));
  const env = { ...process.env, KC_BOOTSTRAP_ADMIN_USERNAME: 'admin', KC_BOOTSTRAP_ADMIN_PASSWORD: 'admin' };
  // Its own process group, so that stopping reaches the JVM behind the shell script.
  const child = spawn(join(home, 'bin', 'kc.sh'), args, { env, detached: true, stdio: ['ignore', 'pipe', 'pipe'] });
  let log = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (log = (log + text).slice(-4000)));
  const exited = once(child, 'close');
  const running = () => child.exitCode === null && child.signalCode === null;
  const kill = () => running() && process.kill(-child.pid, 'SIGTERM');
  process.once('exit', kill);
  const stop = async () => {
    kill();
    await exited;
  };

  for (const deadline = Date.now() + START_LIMIT_MS; running() && Date.now() < deadline; await sleep(250)) {
    const answer = await fetch(`${url}/realms/master`, { signal: AbortSignal.timeout(10_000) }).catch(() => undefined);
    if (answer?.ok) return { url, httpsUrl, port: httpPort, stop, exited };
  }
  await stop();
  throw new Error(`Keycloak did not start:\n${log}`);
}
