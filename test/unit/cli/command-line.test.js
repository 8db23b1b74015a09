import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { PassThrough } from 'node:stream';
import { promisify } from 'node:util';
import { startDevServer } from 'keycloak-enforcer/testing';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import manifest from '../../../package.json' with { type: 'json' };
import { cli, fileWith, scratchFolder } from '../../suite/cli/run-cli.js';

const TOKEN = 'eyJhbGciOiJub25lIn0.eyJzdWIiOiJhIn0.c2ln';
const ESCAPE = '\u001b';
const configWith = (...paths) => fileWith({ ...server.config, 'policy-enforcer': { paths } });
const health = { path: '/health', 'enforcement-mode': 'DISABLED' };

let server;
beforeAll(async () => {
  server = await startDevServer();
});
afterEach(() => vi.useRealTimers());
afterAll(() => server.close());

test.each([[['--help']], [['check', '--help']], [['explain', 'GET', '-h']], [['help', 'init']]])('%j', async (args) => {
  const command = args.find((each) => /^(check|explain|init)$/.test(each)) ?? 'COMMAND';
  const { code, stdout, stderr } = await cli(args);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(`Usage: keycloak-enforcer ${command} `);
});

test('--version', async () => {
  expect((await cli(['--version'])).stdout).toBe(`${manifest.version}\n`);
});

test.each([
  [[], 'Usage:'],
  [['chek'], 'Did you mean "check"?'],
  [[TOKEN], 'no such command'],
  [['check', '--ofline'], 'Did you mean --offline?'],
  [['apply', 'a', 'b'], 'too many arguments'],
  [['check', 'a', '--config', 'b'], 'with --config or without it'],
  [['check', '--provider', 'none.js'], 'cannot be loaded'],
  [['explain'], 'Give a method and a path'],
  [['explain', '/a', 'GET'], 'must be an HTTP method'],
  [['explain', 'GET', 'a'], 'must start with /'],
  [['explain', 'GET', '/a', TOKEN], 'too many arguments'],
  [['explain', 'GET', '/a', '--token'], 'argument missing'],
  [['explain', 'GET', '/a', '--tokn=private'], 'Did you mean --token?'],
  [['explain', 'GET', '/a', '--token', 'private', '--token', 'private'], 'given twice'],
  [['explain', 'GET', '/a', '-H', 'Bearer private'], '"Name: value"'],
  [['explain', 'GET', '/a', '-H', 'A: private\r\nB: 1'], 'on one line'],
  [['explain', 'GET', '/a', '--body', '@none.json'], 'ENOENT'],
  [['explain', 'GET', '/a', '--ip', 'here'], 'IPv4 or IPv6'],
  [['explain', 'GET', '/a', '--config', TOKEN], 'no such file'],
  [['init', '--url', 'sso.example'], '--url must be a URL'],
  [['init', '--url', 'https://admin:private@sso.example'], '--url must have no query, fragment or password'],
  [['init', '--realm', ''], '--realm must not be empty'],
  [['init', '--secret-env', 'private'], 'the name of a variable'],
  [['init', '--secret', 'private'], 'no option --secret.'],
])('%j is refused, and not repeated', async (args, message) => {
  const { code, stdout, stderr } = await cli(args);
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
  expect(stderr).toContain(message);
  expect(stderr).not.toMatch(/private|eyJ/);
});

describe('the token', () => {
  const explain = (args, input) =>
    cli(['explain', 'GET', '/health', '--config', configWith(health), ...args], { input });

  test.each([
    [['--token', ''], '', 'The token is empty'],
    [['--token', '-'], '\n', 'The token is empty'],
    [[], '{"error":"invalid_grant"}', 'no "access_token"'],
    [[], '<h1>Bad gateway</h1>', 'one word'],
    [['--token', 'a', '--no-token'], '', 'only one of'],
    [['--token', 'a', '-H', 'Authorization: Bearer b'], '', 'only one of'],
  ])('%j with %j', async (args, input, message) => {
    expect(await explain(args, input)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  });

  test('is not waited for at a terminal, nor for ever on a pipe', async () => {
    expect(await explain([], Object.assign(new PassThrough(), { isTTY: true }))).toMatchObject({ code: 0, stderr: '' });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const silent = new PassThrough();
    const running = explain([], silent);
    await vi.waitFor(() => expect(silent.listenerCount('readable')).toBe(1), 30_000);
    vi.advanceTimersByTime(5000).useRealTimers();
    expect(await running).toMatchObject({ code: 0, stderr: expect.stringContaining('Nothing came on standard input') });
  });
});

test.each([
  [{ tty: true }, true],
  [{ tty: false }, false],
  [{ tty: true, env: { NO_COLOR: '1' } }, false],
  [{ tty: true, env: { NO_COLOR: '' } }, true],
  [{ tty: true, env: { TERM: 'dumb' } }, false],
  [{ tty: false, env: { FORCE_COLOR: '1' } }, true],
  [{ tty: true, env: { FORCE_COLOR: '1', NO_COLOR: '1' } }, false],
])('colour under %j: %s', async (streams, coloured) => {
  const config = configWith(health);
  const init = ['init', join(scratchFolder(), 'new.json')];
  for (const args of [['check', config, '--offline'], ['explain', 'GET', '/health', '--config', config], init])
    expect((await cli(args, streams)).stdout.includes(ESCAPE)).toBe(coloured);
});

test('a name cannot control the terminal', async () => {
  const { stdout } = await cli(['check', configWith({ path: '/a', name: `${ESCAPE}[2J\nA` }), '--offline']);
  expect(stdout).toContain('\\u001b[2J\\u000aA');
  expect(stdout).not.toContain(ESCAPE);
});

describe('init', () => {
  test('keeps a file that exists, unless forced', async () => {
    const file = fileWith('mine');
    expect(await cli(['init', file])).toMatchObject({ code: 1, stderr: expect.stringContaining('--force') });
    expect(readFileSync(file, 'utf8')).toBe('mine');
    expect((await cli(['init', file, '--force', '--realm', 'a "b"', '--secret-env', 'MINE'])).code).toBe(0);
    const written = JSON.parse(readFileSync(file, 'utf8'));
    expect(written).toMatchObject({ realm: 'a "b"', credentials: { secret: '${env.MINE}' } });
    expect(resolve(file, '..', written.$schema)).toBe(resolve('node_modules/keycloak-enforcer/keycloak.schema.json'));
    expect((await cli(['init', join(scratchFolder(), 'none', 'a.json')])).stderr).toContain('folder does not exist');
  });

  test('keeps policies that exist, unless forced', async () => {
    const policies = fileWith('mine', 'authorization.json');
    const config = join(policies, '../keycloak.json');
    expect((await cli(['init', config])).stdout).toContain(`Kept ${policies}`);
    expect(readFileSync(policies, 'utf8')).toBe('mine');
    await cli(['init', config, '--force']);
    expect(JSON.parse(readFileSync(policies, 'utf8')).resources).toMatchObject([{ name: 'Orders' }]);
  });

  test("finds the schemas under an alias, in a workspace's root", async () => {
    const root = scratchFolder();
    const cwd = join(root, 'app');
    for (const folder of [cwd, join(root, 'node_modules')]) mkdirSync(folder);
    symlinkSync(resolve('.'), join(root, 'node_modules/keycloak-connect'));
    await promisify(execFile)(process.execPath, [resolve(manifest.bin[manifest.name]), 'init'], { cwd });
    for (const name of ['keycloak', 'authorization', 'access']) {
      const { $schema } = JSON.parse(readFileSync(join(cwd, `${name}.json`), 'utf8'));
      expect($schema).toBe(`../node_modules/keycloak-connect/${name}.schema.json`);
    }
  });

  test('the built command writes a file that check and explain take as it is', async () => {
    const options = { cwd: scratchFolder(), env: { KEYCLOAK_SECRET: server.config.credentials.secret } };
    const run = (args, input) => {
      const running = promisify(execFile)(process.execPath, [resolve(manifest.bin[manifest.name]), ...args], options);
      running.child.stdin.end(input);
      return running;
    };
    await run(['init', '--url', server.url]);
    expect(readFileSync(join(options.cwd, 'keycloak.json'), 'utf8')).not.toContain(options.env.KEYCLOAK_SECRET);
    const [checked, explained] = await Promise.all([
      run(['check']),
      run(['explain', 'GET', '/admin/x'], await server.tokenFor('reader')).catch((error) => error),
    ]);
    expect(checked.stdout).toContain('Found no errors');
    expect(explained).toMatchObject({ code: 1, stdout: expect.stringContaining('denied Admin') });
  });
});
