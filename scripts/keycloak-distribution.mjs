// Brings the Keycloak distribution once, and keeps it outside the checkout.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { zipSync } from 'fflate';

export const VERSION = '26.7.3';
const SHA256 = '77657f30b7e90d70f727712ce1c967f430fd6a5e9f458d32d8c6df0635345f47';
const SCRIPTS = new URL('../test/fixtures/scripts/', import.meta.url);
const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'keycloak-enforcer');
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

function need(command, flag, advice) {
  if (spawnSync(command, [flag], { stdio: 'ignore' }).status !== 0)
    throw new Error(`${advice} Or set KEYCLOAK_URL to a running Keycloak whose administrator is admin/admin.`);
}

function run(command, args) {
  if (spawnSync(command, args, { stdio: 'inherit', cwd: cache }).status !== 0) throw new Error(`${command} failed.`);
}

function fetchArchive() {
  const archive = join(cache, `keycloak-quarkus-dist-${VERSION}.tar.gz`);
  if (!existsSync(archive)) {
    need('mvn', '--version', 'Maven is missing: install it, so that `mvn` can bring Keycloak.');
    console.log(`Bringing Keycloak ${VERSION} (176 MB) into ${cache}`);
    const artifact = `org.keycloak:keycloak-quarkus-dist:${VERSION}:tar.gz`;
    run('mvn', ['-q', '-B', 'dependency:copy', `-Dartifact=${artifact}`, `-DoutputDirectory=${cache}`]);
  }
  if (sha256(readFileSync(archive)) !== SHA256)
    throw new Error(`${archive} does not have the expected SHA-256. Delete it and try again.`);
  return archive;
}

/** The tests' script policies, as the jar that Keycloak wants in providers/. */
export function scriptsJar() {
  const names = readdirSync(SCRIPTS).sort();
  const manifest = { policies: names.map((fileName) => ({ name: fileName, fileName })) };
  const files = Object.fromEntries(names.map((name) => [name, readFileSync(new URL(name, SCRIPTS))]));
  files['META-INF/keycloak-scripts.json'] = Buffer.from(JSON.stringify(manifest));
  return zipSync(files, { mtime: '2020-01-01T12:00:00' });
}

/** Returns the folder of a Keycloak that holds the tests' script policies. */
export function installKeycloak() {
  const java = process.env.JAVA_HOME ? join(process.env.JAVA_HOME, 'bin', 'java') : 'java';
  need(java, '-version', 'Java is missing: Keycloak needs Java 17 or later.');
  mkdirSync(cache, { recursive: true });
  const jar = scriptsJar();
  // A folder for each set of scripts, so that a running server never has its jar replaced.
  const home = join(cache, `keycloak-${VERSION}-${sha256(jar).slice(0, 8)}`);
  if (existsSync(home)) return home;
  const archive = fetchArchive();
  const unpacking = mkdtempSync(join(cache, 'unpacking-'));
  try {
    run('tar', ['-xzf', archive, '-C', unpacking, '--strip-components=1']);
    writeFileSync(join(unpacking, 'providers', 'scripts.jar'), jar);
    renameSync(unpacking, home);
  } finally {
    rmSync(unpacking, { recursive: true, force: true });
  }
  return home;
}
