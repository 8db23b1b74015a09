import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { onTestFinished } from 'vitest';
import { runCli } from '../../../src/cli/run.ts';
import { parseJson } from '../../../src/util/json.ts';

/** Runs the command line in this process. `input` is piped in; `tty` is about standard output. */
export async function cli(args, { input = '', env = {}, tty = false } = {}) {
  const written = { stdout: '', stderr: '' };
  const to = (name) => ({ isTTY: tty, write: (text) => (written[name] += text) });
  const stdin = typeof input === 'string' ? Readable.from([Buffer.from(input)], { objectMode: false }) : input;
  const code = await runCli(args, { stdin, stdout: to('stdout'), stderr: to('stderr'), env });
  return { code, ...written, json: parseJson(written.stdout) };
}

/** A folder for the length of the test. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'enforcer-cli-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

export function fileWith(content, name = 'keycloak.json') {
  const path = join(scratchFolder(), name);
  writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content));
  return path;
}

export const ADMINISTRATOR = { KEYCLOAK_ADMIN_USER: 'admin', KEYCLOAK_ADMIN_PASSWORD: 'admin' };

/** An entry of authorization.json, where each value of `config` is a string. */
export function policy(name, type, config) {
  const asText = ([key, value]) => [key, typeof value === 'string' ? value : JSON.stringify(value)];
  return { name, type, config: Object.fromEntries(Object.entries(config).map(asText)) };
}

export const permission = (name, config) => policy(name, 'scope', config);
