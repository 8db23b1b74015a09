import type { EventEmitter } from 'node:events';
import type { Reporter } from '../reporter.ts';
import type { DecisionSummary, Telemetry } from '../telemetry.ts';
import { isPromise, type MaybePromise } from '../util/async.ts';
import { ANONYMOUS } from './caller.ts';
import { type Decision, toDecision } from './decision.ts';
import { type Ruling, sourceOf } from './ruling.ts';
import { needsAttention } from './verdict.ts';

type Events = Pick<EventEmitter, 'listenerCount' | 'rawListeners'>;

const AUDIENCE_ADVICE =
  'A token was refused because its "aud" lacks this client, which "verify-token-audience" requires of every guard. ' +
  "In Keycloak, give the caller's client an audience mapper for this client.";

function logLine(decision: Decision): string {
  const { outcome, code, reason, method, path, tenant, rule, resources, scopes, claimNames, source } = decision;
  const details = JSON.stringify({ method, path, tenant, rule, resources, scopes, claimNames, source });
  return `${outcome} (${code})${decision.enforced ? '' : ', but let through by report-only'}: ${reason} ${details}`;
}

function summaryOf(ruling: Ruling): DecisionSummary {
  const { verdict, realm, place, stages } = ruling;
  const needs = stages.at(-1)?.plan.needs ?? [];
  return { ...verdict, source: sourceOf(ruling), tenant: realm?.id, rule: place?.pattern?.source, needs };
}

/** Tells the log, the listeners and telemetry of decisions. Nothing that they do changes one. */
export class Announcer {
  /** For `explain`, which needs more than a Decision may show. */
  readonly watchers = new Set<(ruling: Ruling, decision: Decision) => void>();
  readonly #events: Events;
  readonly #reporter: Reporter;
  readonly #telemetry: Telemetry;

  constructor(events: Events, reporter: Reporter, telemetry: Telemetry) {
    this.#events = events;
    this.#reporter = reporter;
    this.#telemetry = telemetry;
  }

  /** Whether a grant has to be made into a Decision at all. */
  get isHeard(): boolean {
    return this.#reporter.verbose || this.watchers.size > 0 || this.#events.listenerCount('decision') > 0;
  }

  /** Runs `decide` in a span, and counts its outcome. */
  trace<Result extends MaybePromise<Ruling>>(decide: () => Result): Result {
    return this.#telemetry.observeDecision(decide, summaryOf);
  }

  announce(ruling: Ruling, decision = toDecision(ruling)): Decision {
    const client = ruling.realm?.config.client;
    if (needsAttention(decision)) this.#reporter.warn(decision.code, decision.reason);
    const lacksOwnAudience =
      decision.code === 'token-audience' && client?.['verify-token-audience'] && !client.audience;
    // A login that fails so has its own warning.
    if (lacksOwnAudience && ruling.credentials !== ANONYMOUS) this.#reporter.warn(decision.code, AUDIENCE_ADVICE);
    if (this.#reporter.verbose) this.#reporter.debug(logLine(decision));
    for (const watch of this.watchers) watch(ruling, decision);
    this.emit('decision', decision);
    return decision;
  }

  /** A listener that throws or rejects does not keep the others from hearing. */
  emit(event: string, ...details: unknown[]): void {
    const failed = (): void => this.#reporter.warn('listener-failed', `A listener for "${event}" threw an error.`);
    for (const listener of this.#events.rawListeners(event)) {
      try {
        const result: unknown = listener.apply(this.#events, details);
        if (isPromise(result)) result.then(undefined, failed);
      } catch {
        failed();
      }
    }
  }
}
