// The commands of docs/tutorial.md and of the README's second screen, as printed but for the addresses.
import { execFile } from 'node:child_process';
import { chmodSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT, samplesOf } from '../../support/manual.js';
import { startProgram } from '../../support/process.js';
import { startRealm } from '../../support/realm.js';

/** Links stand in for `npm install`, which test/package covers. */
async function emptyProject() {
  const realm = await startRealm();
  const cwd = mkdtempSync(join(tmpdir(), 'keycloak-enforcer-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }) ?? realm.close());
  mkdirSync(join(cwd, 'node_modules/.bin'), { recursive: true });
  symlinkSync(ROOT, join(cwd, 'node_modules/keycloak-enforcer'));
  symlinkSync(`${ROOT}node_modules/express`, join(cwd, 'node_modules/express'));
  chmodSync(`${ROOT}dist/cli/main.js`, 0o755);
  symlinkSync(`${ROOT}dist/cli/main.js`, join(cwd, 'node_modules/.bin/keycloak-enforcer'));
  async function run(script, flags = '-ec') {
    const local = script.replaceAll('http://127.0.0.1:8180', realm.serverUrl).replace(/\bacme\b/g, realm.name);
    return (await promisify(execFile)('sh', [flags, `exec </dev/null\n${local}`], { cwd })).stdout;
  }
  return { cwd, run };
}

test('the tutorial leads to a guarded and tested API', async () => {
  const { cwd, run } = await emptyProject();
  const blocks = (language) => samplesOf('docs/tutorial.md', language).map(({ code }) => code);
  const [install, ...commands] = blocks('sh');
  const calls = commands.pop();
  expect(install).toContain('npm install');
  const printed = await run(commands.join(''));
  expect(printed).toContain('Found no errors and no warnings.');
  for (const shown of blocks('text')) expect(printed).toContain(shown);

  writeFileSync(join(cwd, 'app.mjs'), blocks('js')[0]);
  const url = await startProgram(['app.mjs'], { cwd, env: { KEYCLOAK_SECRET: 'a-long-random-text' } });
  const answered = await run(calls.replace('http://127.0.0.1:3000', url));
  for (const text of [answered, calls]) expect(text.match(/ \d{3}$/gm)).toEqual([' 401', ' 200', ' 403', ' 204']);
});

test("the README's five commands pass on the files as init writes them", async () => {
  const { run } = await emptyProject();
  const { code } = samplesOf('README.md', 'sh').find((sample) => sample.code.includes(' apply '));
  const printed = await run(code, '-c');
  for (const line of ['Read back', 'no errors and no warnings', '"Administrators" denies', '5 of 5 cases passed'])
    expect(printed).toContain(line);
});
