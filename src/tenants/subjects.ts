import type { WatchSubject } from '../client/outgoing/exchange.ts';
import type { ScopedState } from '../store/scoped-state.ts';
import { VerifiedToken } from '../tokens/verified-token.ts';
import { invalidToken, peekClaims } from '../util/jwt.ts';

/**
 * Holds the tokens that are exchanged against a tenant's logouts. Their claims are not verified, which is safe: they
 * can only refuse a token or end a lease, and Keycloak checks the token before anything is handed out.
 */
export function subjectWatcher(state: ScopedState, issuers: readonly string[]): WatchSubject {
  return (raw) => {
    // An opaque token does not tell its age, so only a logout of that very token is known to concern it.
    const claims = peekClaims(raw) ?? { iat: Number.MAX_SAFE_INTEGER };
    const token = new VerifiedToken(raw, claims, Infinity, Infinity);
    // A named client may exchange the tokens of another realm.
    const isOurs = typeof claims.iss !== 'string' || issuers.includes(claims.iss);
    return {
      async confirm() {
        await state.starting;
        if (isOurs && state.isRevoked(token)) throw invalidToken('token-revoked', 'was logged out or revoked');
      },
      version: () => state.version,
      lease: (since, until) => state.lease({ subject: token.subject, resources: [], since, until }),
    };
  };
}
