import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished, vi } from 'vitest';
import { freePort } from '../../scripts/keycloak-process.mjs';
import { send } from './http.js';

/** Runs a Node program that listens on `PORT`, for the length of the test. Resolves to its URL once it answers. */
export async function startProgram(args, { env, cwd } = {}) {
  const port = await freePort();
  const child = spawn(process.execPath, args, {
    cwd,
    env: { ...process.env, PORT: port, ...env },
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  const exited = once(child, 'exit');
  onTestFinished(async () => {
    child.kill();
    await exited;
  });
  const url = `http://127.0.0.1:${port}`;
  await vi.waitFor(() => send(url, '/'), { timeout: 45_000, interval: 100 });
  return url;
}
