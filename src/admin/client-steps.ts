// The writes that make the client of keycloak.json a resource server.
import * as z from 'zod';
import { revealSecret } from '../client/secrets.ts';
import { keyFault, missingKey } from '../config/config.ts';
import { kindOf } from '../config/credentials.ts';
import { KeycloakError } from '../errors.ts';
import { ADMIN_CLIENT, READ_ONLY_ROLES } from '../local/rights.ts';
import { type AdminApi, named } from './api.ts';
import type { Change } from './difference.ts';
import { type Client, findClient } from './resource-server.ts';

/** One call that writes. Keycloak does all of it or none. */
export interface Step {
  readonly changes: readonly Change[];
  write(): Promise<void>;
  /** Asks the server whether it is done, since a call that got no answer may be. */
  isDone(): Promise<boolean>;
}

export async function requireClient(api: AdminApi, clientId = api.connection.authentication.clientId): Promise<Client> {
  const client = await findClient(api, clientId);
  if (client) return client;
  const message = `The realm "${api.connection.authority.realm}" has no client "${clientId}". Check "resource", or create the client with "keycloak-enforcer apply".`;
  throw new KeycloakError('client-rejected', message);
}

async function credentialsFor({ connection: { config } }: AdminApi): Promise<object> {
  const { credentials, 'public-client': isPublic } = config.client;
  if (isPublic) throw keyFault(config, 'public-client', 'must be off, since only a confidential client has policies');
  const kind = kindOf(credentials);
  if (kind === 'jwt' || kind === 'tls')
    throw keyFault(config, 'credentials', 'has no secret to create the client with. Create it under Clients first');
  const secret = kind === 'secret' ? credentials.secret : credentials['secret-jwt']?.secret;
  if (secret === undefined)
    throw missingKey(
      config,
      'credentials',
      'The new client gets the secret that is given there: any long random text.',
    );
  return { clientAuthenticatorType: `client-${kind}`, secret: await revealSecret(config, 'credentials', secret) };
}

/** Creates the client, or switches its authorization on. */
export async function clientSteps(api: AdminApi, client: Client | undefined): Promise<Step[]> {
  if (client?.authorizationServicesEnabled) return [];
  const { clientId } = api.connection.authentication;
  if (client?.publicClient || client?.bearerOnly)
    throw new KeycloakError(
      'not-a-resource-server',
      `The client "${clientId}" is ${client.publicClient ? 'public' : 'bearer-only'}, so it cannot have policies. Give the API a client of its own in "resource", or switch on Clients > ${clientId} > Settings > Client authentication.`,
    );
  const switches = { serviceAccountsEnabled: true, authorizationServicesEnabled: true };
  const subject = `client ${JSON.stringify(clientId)}`;
  const isDone = async (): Promise<boolean> => (await findClient(api, clientId))?.authorizationServicesEnabled === true;
  if (client) {
    // Keycloak reads some members that are left out as switched off, so the whole client goes back.
    const json = { ...client, ...switches };
    const write = () => api.write({ purpose: 'client update', method: 'PUT', path: ['clients', client.id], json });
    return [{ changes: [{ action: 'update', subject, details: ['authorization: off -> on'] }], write, isDone }];
  }
  const logins = { standardFlowEnabled: false, directAccessGrantsEnabled: false };
  const json = { clientId, publicClient: false, ...(await credentialsFor(api)), ...switches, ...logins };
  const write = () => api.write({ purpose: 'client creation', method: 'POST', path: ['clients'], json });
  const details = ['confidential, with the configured secret and authorization on'];
  return [{ changes: [{ action: 'create', subject, details }], write, isDone }];
}

/** Gives the service account the reading rights that it lacks. */
export async function rightsSteps(api: AdminApi, client: Client | undefined): Promise<Step[]> {
  const purpose = 'service account rights';
  const isMaster = api.connection.authority.realm === 'master';
  const management = await requireClient(api, isMaster ? 'master-realm' : ADMIN_CLIENT);
  const mappings = async (): Promise<string[]> => {
    const path = ['clients', (await requireClient(api)).id, 'service-account-user'];
    const { id } = await api.read({ purpose, path }, z.object({ id: z.string() }));
    return ['users', id, 'role-mappings', 'clients', management.id];
  };
  const lacking = async (): Promise<string[]> => {
    const held = await api.read({ purpose, path: [...(await mappings()), 'composite'] }, z.array(named));
    return READ_ONLY_ROLES.filter((right) => held.every(({ name }) => name !== right));
  };
  const rights = client?.authorizationServicesEnabled ? await lacking() : READ_ONLY_ROLES;
  if (rights.length === 0) return [];
  const json = await Promise.all(
    rights.map((right) => api.read({ purpose, path: ['clients', management.id, 'roles', right] }, named)),
  );
  const details = [`gets the read-only rights ${rights.join(' and ')}, for "local-evaluation"`];
  return [
    {
      changes: [{ action: 'update', subject: 'service account', details }],
      write: async () => api.write({ purpose, method: 'POST', path: await mappings(), json }),
      isDone: async () => (await lacking()).length === 0,
    },
  ];
}
