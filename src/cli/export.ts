import { requireClient } from '../admin/client-steps.ts';
import { checkNamesakes } from '../admin/links.ts';
import { fetchGuarded, fetchSettings, forRepository } from '../admin/resource-server.ts';
import { loadConfig } from '../config/config.ts';
import { KeycloakError } from '../errors.ts';
import { administer, CREDENTIALS_HELP } from './administration.ts';
import { CONFIG_OPTION, configOf, readArguments } from './arguments.ts';
import { count, type Terminal } from './terminal.ts';

export const usage = `Usage: keycloak-enforcer export [OPTIONS] > authorization.json

Prints the client's resources, scopes, policies and permissions from the server, in a stable order.

  --config FILE  names the server and the client (default: keycloak.json); may be repeated
  --help         show this text

${CREDENTIALS_HELP}

Exits with 0 if they are printed, 1 if they cannot be read, and 2 for a wrong command line or file.`;

export async function run(args: string[], terminal: Terminal): Promise<number> {
  const { values } = readArguments(args, CONFIG_OPTION, 0);
  return administer(loadConfig(configOf(values.config)), terminal, async (api) => {
    const client = await requireClient(api);
    if (!client.authorizationServicesEnabled)
      throw new KeycloakError(
        'not-a-resource-server',
        `The client "${client.clientId}" has no policies. Switch on Clients > ${client.clientId} > Settings > Authorization, or run "keycloak-enforcer apply".`,
      );
    const settings = await fetchSettings(api, client);
    const printed = forRepository(settings, await fetchGuarded(api, client, settings));
    checkNamesakes(printed, 'The settings cannot be exported');
    terminal.file(printed);
    const left = settings.resources.length - printed.resources.length;
    if (left > 0) terminal.complain(`Left out ${count(left, 'resource')} that users own.`);
    return 0;
  });
}
