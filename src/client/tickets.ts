import type { PushedClaims } from '../permissions.ts';
import { objectOf, unexpected } from './answers.ts';
import type { Protection } from './protection.ts';
import { claimsTooLarge, MAX_PARAMETER_LENGTH, unknownPart } from './uma.ts';

const PURPOSE = 'ticket';

export type TicketAnswer =
  { readonly kind: 'ticket'; readonly ticket: string } | { readonly kind: 'unknown-resource' | 'unknown-scope' };

export async function requestTicket(
  protection: Protection,
  wanted: readonly { resource: string; scopes: readonly string[] }[],
  pushed: PushedClaims,
  payer?: string,
): Promise<TicketAnswer> {
  const claims = pushed.size ? Object.fromEntries(pushed) : undefined;
  if (claims && JSON.stringify(claims).length > MAX_PARAMETER_LENGTH) throw claimsTooLarge();
  const json = wanted.map(({ resource, scopes }) => ({ resource_id: resource, resource_scopes: scopes, claims }));
  const answer = await protection.send({
    purpose: PURPOSE,
    endpoint: 'permission_endpoint',
    method: 'POST',
    json,
    payer,
    repeatable: true,
  });
  const kind = unknownPart(answer);
  if (kind) return { kind };
  const { ticket } = objectOf(PURPOSE, answer);
  // It goes into a header, between quotes.
  if (typeof ticket !== 'string' || !/^[\w.~+/=-]+$/.test(ticket)) throw unexpected(PURPOSE, 'a ticket', answer.status);
  // Keycloak would drop it when it is redeemed.
  if (ticket.length > MAX_PARAMETER_LENGTH) throw claimsTooLarge();
  return { kind: 'ticket', ticket };
}
