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
