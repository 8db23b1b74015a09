import { decodeJwt } from 'jose';

/** Hands the embedded server's policy traces to whoever sent the token that caused them. */
export class Traces {
  #byToken = new Map();

  add({ tokenId, verdicts }) {
    this.#byToken.get(tokenId)?.push(...verdicts);
  }

  /** Runs `work`, and gives its result with what the policies said about `token` meanwhile. */
  async during(token, work) {
    if (token === undefined) return { result: await work(), verdicts: [] };
    const { jti } = decodeJwt(token);
    const verdicts = [];
    this.#byToken.set(jti, verdicts);
    try {
      return { result: await work(), verdicts };
    } finally {
      this.#byToken.delete(jti);
    }
  }
}
