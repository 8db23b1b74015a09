import { EnforcerError, KeycloakError } from '../../errors.ts';
import { parsePermissions } from '../../permissions.ts';
import { parseJson } from '../../util/json.ts';
import { peekClaims } from '../../util/jwt.ts';
import { errorCodeOf, failure } from '../answers.ts';
import { refuseForeignToken } from '../arguments.ts';
import type { Connection } from '../connection.ts';
import { MAX_PARAMETER_LENGTH } from '../uma.ts';
import { collect } from './pages.ts';
import type { Resources } from './resources.ts';
import type { Shares } from './shares.ts';

interface Server {
  readonly resources: Resources;
  readonly shares: Shares;
  createTicket(request: { resource: string; scopes?: readonly string[] }): Promise<string>;
}

const PURPOSE = 'access request';

/** Redeems a ticket as the user, which is the only way to leave a request with the owner. */
export async function requestAccess(
  server: Server,
  connection: Connection,
  token: string,
  request: { resource: string; scopes?: readonly string[] },
): Promise<void> {
  const { resource } = request;
  refuseForeignToken(connection.authority, token);
  // A ticket without scopes would be content with any one that the user has.
  const scopes = request.scopes ?? (await server.resources.get(resource))?.scopes ?? [];
  const ticket = await server.createTicket({ resource, scopes: scopes.length ? scopes : undefined });
  if (ticket.length > MAX_PARAMETER_LENGTH)
    throw new EnforcerError('invalid-argument', 'requestAccess(): too many scopes for one request.');
  const fields = new URLSearchParams({
    grant_type: 'urn:ietf:params:oauth:grant-type:uma-ticket',
    ticket,
    submit_request: 'true',
    response_mode: 'permissions',
  });
  const answer = await connection.postForm({ purpose: PURPOSE, endpoint: 'token_endpoint', fields, bearer: token });
  if (answer.status !== 200 && errorCodeOf(answer) !== 'access_denied') throw failure(PURPOSE, answer);

  // Keycloak says "request_submitted" even when it stores nothing, and 200 when it grants only a part.
  const entries = (parsePermissions(parseJson(answer.text)) ?? []).filter(({ rsid }) => rsid === resource);
  const { sub } = peekClaims(token) ?? {};
  const stored = await collect(server.shares.find({ resource, ...(typeof sub === 'string' && { requester: sub }) }));
  const settled = new Set([...entries.flatMap((entry) => entry.scopes ?? []), ...stored.map(({ scope }) => scope)]);
  if (scopes.length ? scopes.every((scope) => settled.has(scope)) : entries.length + stored.length > 0) return;
  const message = 'Keycloak stored no request. The resource must belong to another user, and have ownerManagedAccess.';
  throw new KeycloakError('request-not-stored', message, { status: answer.status, error: errorCodeOf(answer) });
}
