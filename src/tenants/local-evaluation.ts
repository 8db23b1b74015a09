import type { LocalAnswer, LocalAnswers, LocalParts, LocalQuestion } from '../local/local-answers.ts';
import type { SoleAnswers } from '../local/sole-answers.ts';
import { undecidable } from '../tokens/bound/undecidable.ts';

/** One tenant's policies in process. None of their code loads while `mode` is `off`. */
export class LocalEvaluation {
  /** Undefined until it has been started and has loaded. */
  answers: LocalAnswers | undefined;
  readonly #parts: LocalParts;
  #loading: Promise<void> | undefined;
  #sole: SoleAnswers | undefined;
  #closed = false;

  constructor(parts: LocalParts) {
    this.#parts = parts;
  }

  start(): void {
    const { config, authority, reporter } = this.#parts.connection;
    if (config.enforcer['local-evaluation'].mode === 'off' || authority.kind !== 'keycloak') return;
    this.#loading ??= import('../local/local-answers.ts')
      .then(({ LocalAnswers }) => {
        if (!this.#closed) this.answers = new LocalAnswers(this.#parts);
      })
      .catch(() => reporter.warn('local-evaluation-sync', 'Local evaluation could not start, so Keycloak decides.'));
  }

  /** Resolves when the first sync has ended, however it went. */
  async ready(): Promise<void> {
    this.start();
    await this.#loading;
    await this.answers?.ready;
  }

  async answerAlone(question: LocalQuestion): Promise<LocalAnswer[]> {
    this.#sole ??= await this.#loadSole();
    return this.#sole.answer(question);
  }

  async #loadSole(): Promise<SoleAnswers> {
    this.start();
    await this.#loading;
    if (!this.answers?.decides) throw undecidable('the "mode" of "local-evaluation" is not on');
    const { SoleAnswers } = await import('../local/sole-answers.ts');
    return this.#sole ?? new SoleAnswers(this.answers, this.#parts);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.answers?.close();
  }
}
