import { SharedCall } from '../util/shared-call.ts';
import { objectOf, unexpected } from './answers.ts';
import type { Connection } from './connection.ts';

const PURPOSE = 'service token';

/** A ticket expires with the token that made it, so that token is renewed while it has this long left, in ms. */
const RENEW_AHEAD_MS = 60_000;

/** The client's own token for the Protection API. */
export class ServiceToken {
  readonly #renewal: SharedCall<string>;
  #current: { token: string; renewAt: number } | undefined;

  /** `scope` asks for optional client scopes. */
  constructor(connection: Connection, scope?: string) {
    this.#renewal = new SharedCall(async () => {
      const askedAt = Date.now();
      const fields = new URLSearchParams({ grant_type: 'client_credentials', ...(scope && { scope }) });
      const answer = await connection.postForm({ purpose: PURPOSE, endpoint: 'token_endpoint', fields });
      const { access_token: token, expires_in: seconds } = objectOf(PURPOSE, answer);
      if (typeof token !== 'string' || typeof seconds !== 'number') throw unexpected(PURPOSE, 'a token');
      this.#current = { token, renewAt: askedAt + Math.max(seconds * 500, seconds * 1000 - RENEW_AHEAD_MS) };
      return token;
    });
  }

  async get(): Promise<string> {
    return this.#current && Date.now() < this.#current.renewAt ? this.#current.token : this.#renewal.run();
  }

  /** The server refused `token`, though its time is not up. */
  discard(token: string): void {
    if (this.#current?.token === token) this.#current = undefined;
  }
}
