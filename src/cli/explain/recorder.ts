// Catches the very objects that an enforcer acts on, so that an explanation cannot differ from what happened.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { IncomingMessage } from 'node:http';
import type { Decision } from '../../decision/decision.ts';
import type { Evaluation } from '../../decision/evaluation.ts';
import { instanceOf } from '../../instance.ts';
import type { Keycloak } from '../../keycloak.ts';

export interface Recording {
  readonly request: IncomingMessage;
  readonly evaluation: Evaluation;
  readonly decision: Decision;
}

interface Take {
  evaluation?: Evaluation;
  decided(evaluation: Evaluation, decision: Decision): void;
}

export class Recorder {
  readonly #takes = new AsyncLocalStorage<Take>();

  constructor(keycloaks: readonly Keycloak[]) {
    for (const keycloak of keycloaks) {
      // The `decision` event leaves the evaluation out, since it holds tokens and the values of claims.
      const { pipeline } = instanceOf(keycloak);
      const decide = pipeline.decide.bind(pipeline);
      pipeline.decide = (evaluation, steps) => {
        const take = this.#takes.getStore();
        if (take) take.evaluation ??= evaluation;
        return decide(evaluation, steps);
      };
      keycloak.on('decision', (decision) => {
        const take = this.#takes.getStore();
        if (take?.evaluation) take.decided(take.evaluation, decision);
      });
    }
  }

  /** Resolves to the first decision that `handle` leads to. */
  record(request: IncomingMessage, handle: () => void): Promise<Recording> {
    return new Promise((resolve) => {
      this.#takes.run({ decided: (evaluation, decision) => resolve({ request, evaluation, decision }) }, handle);
    });
  }
}
