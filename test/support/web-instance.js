import { fork } from 'node:child_process';
import { once } from 'node:events';

export const MODES = ['cookies', 'store'];

/**
 * Runs an application on Redis in a process of its own. `build` is the URL of a package's dist/.
 * Below each of MODES it has the guarded `/orders`, which answers with the access token, `/leave` and `/invalidate`.
 */
export async function startWebInstance(config, redis, build = new URL('../../dist/', import.meta.url)) {
  // Patient enough that a busy machine does not pass for a slow Redis.
  const options = { timeout: 10_000, maxWait: 20_000 };
  const settings = JSON.stringify({ build, config, redisPort: redis.port, options });
  const child = fork(new URL('web-instance-main.js', import.meta.url), [settings], { execArgv: [] });
  const exited = once(child, 'exit');
  const warnings = [];
  const port = await new Promise((resolve, reject) => {
    child.on('message', (message) => (message.warning ? warnings.push(message.warning) : resolve(message.port)));
    exited.then(([code, signal]) => reject(new Error(`The instance ended: ${code ?? signal}`)));
  });
  return {
    url: `http://127.0.0.1:${port}`,
    warnings,
    /** By default as a deployment does it: requests finish, and then `close()` is called. Resolves to the exit code. */
    async stop(signal = 'SIGTERM') {
      child.kill(signal);
      return (await exited)[0];
    },
  };
}
