import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll } from 'vitest';
import { ROOT } from '../support/manual.js';

export const manifest = JSON.parse(readFileSync(`${ROOT}package.json`, 'utf8'));

export const NPM_FLAGS = ['--prefer-offline', '--no-audit', '--no-fund'];

/** A folder outside the checkout, which goes with the test file. */
export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'keycloak-enforcer-'));
  afterAll(() => rmSync(folder, { recursive: true }));
  return folder;
}

// npm's own variables would point a nested npm back at the checkout, and a toolchain must work as it comes.
const INHERITED = /^(npm_(config_local_prefix|package_|lifecycle_)|NODE_(OPTIONS|PATH|ENV)$)/;

/** Resolves to what the command printed, and rejects with it. */
export async function run(cwd, command, ...args) {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !INHERITED.test(name)));
  const { stdout } = await promisify(execFile)(command, args, { cwd, env, timeout: 170_000 }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout.trim();
}

/** Packs what is built, and gives the tarball's path. */
export async function pack(folder) {
  await run(ROOT, 'npm', 'pack', '--ignore-scripts', '--pack-destination', folder);
  return join(folder, `${manifest.name}-${manifest.version}.tgz`);
}
