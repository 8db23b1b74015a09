// Answers for a DPoP-bound token, which Keycloak's UMA grant refuses. There is nobody to fall back on.
import { setTimeout as sleep } from 'node:timers/promises';
import { Refusal } from '../errors.ts';
import { undecidable } from '../tokens/bound/undecidable.ts';
import { Introspector } from '../tokens/introspector.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { rejectedToken } from '../tokens/verifier.ts';
import { InFlight } from '../util/shared-call.ts';
import type { LocalAnswer, LocalAnswers, LocalParts, LocalQuestion } from './local-answers.ts';
import { Obstacle, type Reason } from './obstacle.ts';

/** How long a request waits, in ms, for an obstacle that a sync or a lookup may be about to remove. */
const PATIENCE_MS: Partial<Record<Reason, number>> = {
  'no-policies': 3000,
  invalidated: 3000,
  'user-policy': 500,
};
const RETRY_MS = 50;

export class SoleAnswers {
  readonly #local: LocalAnswers;
  readonly #parts: LocalParts;
  readonly #introspector: Introspector;
  readonly #inFlight: InFlight<number>;

  constructor(local: LocalAnswers, parts: LocalParts) {
    this.#local = local;
    this.#parts = parts;
    this.#introspector = new Introspector(parts.connection);
    this.#inFlight = new InFlight(parts.connection.config.enforcer['decision-cache'].lifespan);
  }

  /** One for each need. Rejects unless the session is live and all of them are exact. */
  async answer(question: LocalQuestion): Promise<LocalAnswer[]> {
    const { token } = question;
    const startedAt = performance.now();
    for (;;) {
      if (!this.#local.isProved(token)) await this.#prove(token);
      const answers = this.#local.answer(question, Date.now());
      const obstacle = answers.find((answer) => answer instanceof Obstacle);
      if (!obstacle) return answers as LocalAnswer[];
      if (performance.now() - startedAt >= (PATIENCE_MS[obstacle.reason] ?? 0))
        throw undecidable(`the policies in process cannot decide exactly (${obstacle.reason}): ${obstacle.detail}`);
      await sleep(RETRY_MS);
    }
  }

  /** A signature does not prove a live session, and introspection is the one call that takes the token without its key. */
  async #prove(token: VerifiedToken): Promise<void> {
    const introspect = async (): Promise<number> => {
      const since = Date.now();
      await this.#introspector.ask(token.raw, token);
      return since;
    };
    try {
      // With the version in its key, no call from before an invalidation is joined.
      this.#local.prove(token, await this.#inFlight.run(`${this.#parts.state.version} ${token.hash}`, introspect));
    } catch (error) {
      if (error instanceof Refusal) token.distrusted = true;
      throw error;
    }
    if (token.distrusted) throw rejectedToken();
  }
}
