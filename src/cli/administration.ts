// What `apply` and `export` share: the administrator's way to the server of keycloak.json.
import { type AdminApi, administrator, HOW_TO_SIGN_IN } from '../admin/api.ts';
import { Connection } from '../client/connection.ts';
import { authorityOf } from '../config/authority.ts';
import { type Config, missingKey } from '../config/config.ts';
import { ConfigError, EnforcerError } from '../errors.ts';
import { Reporter } from '../reporter.ts';
import type { Terminal } from './terminal.ts';

export const CREDENTIALS_HELP = `The administrator's credentials come from KEYCLOAK_ADMIN_USER and KEYCLOAK_ADMIN_PASSWORD (the realm master),
or from KEYCLOAK_ADMIN_TOKEN.`;

/** Resolves to the exit code of `work`, or to 1 with a message if that fails. */
export async function administer(
  config: Config,
  terminal: Terminal,
  work: (api: AdminApi) => Promise<number>,
): Promise<number> {
  const authority = authorityOf(config);
  if (authority.kind !== 'keycloak') throw missingKey(config, 'realm', 'Only a Keycloak realm has policies.');
  const reporter = new Reporter({ debug: () => {}, warn: (message: string) => terminal.complain(message) });
  const connection = new Connection(config, authority, reporter);
  try {
    const api = administrator(connection, terminal.env);
    if (!api) throw new ConfigError(`This command needs an administrator. Set ${HOW_TO_SIGN_IN}.`);
    // First, so that a wrong address is told as such, and gets no password.
    await connection.discovery.endpoint('token_endpoint');
    return await work(api);
  } catch (error) {
    if (!(error instanceof EnforcerError)) throw error;
    terminal.complain(error.message);
    return 1;
  } finally {
    await connection.transport.close();
  }
}
