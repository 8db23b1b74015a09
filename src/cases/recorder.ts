// Catches the very objects that an enforcer acts on, so that an explanation cannot differ from what happened.

import { AsyncLocalStorage } from 'node:async_hooks';
import type { IncomingMessage } from 'node:http';
import type { Decision } from '../decision/decision.ts';
import type { Ruling } from '../decision/ruling.ts';
import { instanceOf } from '../instance.ts';
import type { Keycloak } from '../keycloak.ts';
import type { Tenant } from '../tenants/tenant.ts';

export interface Recording {
  readonly request: IncomingMessage;
  readonly ruling: Ruling;
  /** Undefined for a request that belongs to none. */
  readonly tenant: Tenant | undefined;
  readonly decision: Decision;
}

export class Recorder {
  readonly #takes = new AsyncLocalStorage<(recording: Omit<Recording, 'request'>) => void>();

  constructor(keycloaks: readonly Keycloak[]) {
    for (const { announcer, selector } of keycloaks.map(instanceOf))
      announcer.watchers.add((ruling, decision) => {
        this.#takes.getStore()?.({ ruling, decision, tenant: ruling.realm && selector.known(ruling.realm.id) });
      });
  }

  /** Resolves to the first decision that `handle` leads to. */
  record(request: IncomingMessage, handle: () => void): Promise<Recording> {
    return new Promise((resolve) => this.#takes.run((recording) => resolve({ ...recording, request }), handle));
  }
}
