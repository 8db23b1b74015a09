import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { runDev } from '../../../src/cli/dev.ts';
import { startServer } from '../../../src/dev-server/server.ts';
import { send } from '../../support/http.js';

// The real function, watched so that the servers which the command leaves running can be closed.
vi.mock('../../../src/dev-server/server.ts', { spy: true });

let printed;
beforeEach(() => {
  printed = { log: '', error: '' };
  for (const stream of ['log', 'error'])
    vi.spyOn(console, stream).mockImplementation((text) => {
      printed[stream] += `${text}\n`;
    });
});
afterEach(async () => {
  for (const { type, value } of startServer.mock.settledResults) if (type === 'fulfilled') await value.close();
  vi.restoreAllMocks();
});

test('without a file it serves the example realm, and prints a keycloak.json that fits', async () => {
  expect(await runDev(['--port', '0'])).toBe(0);
  expect(printed.error).toMatch(/on loopback only.*for development and tests/s);
  const config = JSON.parse(printed.log);
  const form = {
    grant_type: 'client_credentials',
    client_id: config.resource,
    client_secret: config.credentials.secret,
  };
  const { status } = await send(config['auth-server-url'], `/realms/${config.realm}/protocol/openid-connect/token`, {
    form,
  });
  expect(status).toBe(200);
});

test.each([
  [['--help'], 0, 'log', 'Usage: keycloak-enforcer dev'],
  [['--relm', 'x'], 2, 'error', "Unknown option '--relm'"],
  [['--port', '80x'], 2, 'error', '--port takes a number from 0 to 65535, not "80x"'],
  [['--port', '0', '--realm', 'absent.json'], 1, 'error', 'absent.json: there is no such file'],
  [['--port', '0', '--client', 'other'], 1, 'error', 'has no client "other"'],
])('%j exits with %i', async (args, code, stream, text) => {
  expect(await runDev(args)).toBe(code);
  expect(printed[stream]).toContain(text);
});
