import type { Config } from '../config/config.ts';
import type { Secret } from '../config/credentials.ts';
import { KeycloakError } from '../errors.ts';
import { within } from '../util/async.ts';

/** The current value of `secret`. A function gets as long as a call to Keycloak would. */
export async function revealSecret(config: Config, key: string, secret: Secret): Promise<string> {
  if (typeof secret === 'string') return secret;
  const unavailable = (problem: string, cause?: unknown): never => {
    throw new KeycloakError('secret-unavailable', `The function given as "${key}" ${problem}.`, { cause });
  };
  const timeout = config.client['socket-timeout-millis'];
  const asked = Promise.resolve()
    .then(() => secret())
    .catch((cause: unknown) => unavailable('failed', cause));
  const value: unknown = await within(asked, timeout, () => unavailable(`took over ${timeout} ms`));
  return typeof value === 'string' && value !== '' ? value : unavailable('must give a string that is not empty');
}
