import type { Principal, TokenClaims } from '../principal.ts';
import { dpopRequired } from '../tokens/bound/binding.ts';
import type { Sender } from '../tokens/bound/sender.ts';
import type { Identities } from '../tokens/identity.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import type { TokenVerifier } from '../tokens/verifier.ts';
import { within } from '../util/async.ts';
import type { Verdict } from './verdict.ts';

/** What a request came with, wherever that was found. */
export interface Credentials {
  readonly token: string | undefined;
  /** The request that brought the token. A bound token is worth nothing without it. */
  readonly sender?: Sender | undefined;
  /** Set if the token is a browser session's. `verified` spares a second check, which another provider's would fail. */
  readonly session?: { readonly idToken: TokenClaims | undefined; readonly verified?: VerifiedToken } | undefined;
  /** Where a browser finds a page of the application, if that is not at the page's own path. */
  readonly locate?: (page: string) => string;
  /** Whether the holder could answer a challenge with another token. A browser cannot. */
  readonly answersChallenges: boolean;
  /** Why there is no token, if it is not for lack of one: it was bad, or a session could not be opened. */
  readonly failure?: Verdict;
}

export const ANONYMOUS: Credentials = { token: undefined, answersChallenges: false };

export interface Caller {
  readonly token: VerifiedToken;
  readonly principal: Principal;
}

/** Whose budget pays for lookups, and whose share of the calls is used. Anonymous callers have one together. */
export const payerOf = (caller: Pick<Caller, 'token'> | undefined): string | undefined =>
  caller && (caller.token.subject ?? caller.token.session ?? caller.token.hash);

/** A public path must not depend on Keycloak, so it waits no longer than this to learn who is calling, in ms. */
const PUBLIC_PATIENCE_MS = 1000;

/** From credentials to a caller. */
export class Callers {
  readonly #verifier: TokenVerifier;
  readonly #identities: Identities;
  readonly #requiresDpop: boolean;

  constructor(verifier: TokenVerifier, identities: Identities, requiresDpop: boolean) {
    this.#requiresDpop = requiresDpop;
    this.#verifier = verifier;
    this.#identities = identities;
  }

  /** Undefined without a token. Rejects for a bad one, and if that cannot be told. */
  async identify({ token: raw, sender, session }: Credentials): Promise<Caller | undefined> {
    if (raw === undefined) return undefined;
    const token = session?.verified
      ? this.#verifier.confirm(session.verified)
      : await this.#verifier.verify(raw, sender);
    // A session's token never leaves the application.
    if (this.#requiresDpop && !session && token.binding?.key === undefined) throw dpopRequired();
    return { token, principal: await this.#identities.principalOf(token, session?.idToken) };
  }

  /** What `identify` would give, where that takes no work: for a plain bearer token that it has seen. */
  known({ token: raw, sender, session }: Credentials): Caller | undefined {
    if (raw === undefined || session || sender?.isDpop || this.#requiresDpop) return undefined;
    const now = Date.now();
    const token = this.#verifier.known(raw, now);
    const principal = token && !token.binding && token.knownPrincipal(now);
    return token && principal ? { token, principal } : undefined;
  }

  /** Where anyone may pass: a good token gives a caller, and a bad one is no reason to refuse. */
  async recognise(credentials: Credentials): Promise<Caller | undefined> {
    if (credentials.token === undefined) return undefined;
    return within(this.identify(credentials), PUBLIC_PATIENCE_MS, () => undefined).catch(() => undefined);
  }

  /** Throws if the token has ended since it was verified. */
  confirm({ token }: Caller): void {
    this.#verifier.confirm(token);
  }

  isLive(caller: Caller): boolean {
    try {
      this.confirm(caller);
      return true;
    } catch {
      return false;
    }
  }

  async userInfo(caller: Caller): Promise<TokenClaims> {
    this.confirm(caller);
    return this.#identities.userInfo(caller.token);
  }
}
