import type { Tenant } from '../tenants/tenant.ts';

/** The server gets a token later than it was checked here, and its clock may be ahead. In ms. */
const CLOSE_TO_EXPIRY_MS = 30_000;

/**
 * Whether a session's token may have been refused only because its time ran out during the request. The server does not
 * say why it refuses one, so a refresh has to tell whether the login is still good. `expiry` is in epoch ms.
 */
export function mayHaveRunOut({ config }: Tenant, code: string, expiry: number): boolean {
  if (code === 'token-expired') return true;
  const margin = CLOSE_TO_EXPIRY_MS + config.client['clock-tolerance'] * 1000;
  return (code === 'token-rejected' || code === 'token-inactive') && Date.now() >= expiry - margin;
}
