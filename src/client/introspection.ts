import type { JsonObject } from '../util/json.ts';
import { objectOf, unexpected } from './answers.ts';
import type { Connection } from './connection.ts';
import { payerOfToken } from './payer.ts';

const PURPOSE = 'introspection';

/** The token's claims (RFC 7662), or undefined if it is not active. */
export async function introspect(connection: Connection, token: string): Promise<JsonObject | undefined> {
  // This makes Keycloak add the full form of a lightweight token as `jwt`, if the client allows that.
  const accept = connection.authority.kind === 'keycloak' ? 'application/jwt' : undefined;
  const fields = new URLSearchParams({ token });
  const payer = payerOfToken(token);
  const answer = await connection.postForm({
    purpose: PURPOSE,
    endpoint: 'introspection_endpoint',
    fields,
    accept,
    payer,
  });
  const { active, ...claims } = objectOf(PURPOSE, answer);
  if (typeof active !== 'boolean') throw unexpected(PURPOSE, 'an introspection result');
  return active ? claims : undefined;
}
