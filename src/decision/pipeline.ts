import type { EventEmitter } from 'node:events';
import { EnforcerError } from '../errors.ts';
import type { Reporter } from '../reporter.ts';
import type { Telemetry } from '../telemetry.ts';
import { isPromise, type MaybePromise, within } from '../util/async.ts';
import { run, type Steps } from '../util/steps.ts';
import { type Decision, toDecision } from './decision.ts';
import type { Evaluation } from './evaluation.ts';
import { needsAttention, type Verdict, verdictOfError } from './verdict.ts';

const MIN_DEADLINE_MS = 15_000;

function deadlineOf({ tenant }: Evaluation): number {
  const client = tenant?.config.client;
  return client?.['decision-timeout-millis'] ?? Math.max(MIN_DEADLINE_MS, 3 * (client?.['socket-timeout-millis'] ?? 0));
}

function summary({
  method,
  path,
  outcome,
  code,
  reason,
  rule,
  resources,
  scopes,
  claimNames,
  source,
  tenant,
}: Decision): string {
  const details = JSON.stringify({ method, path, tenant, rule, resources, scopes, claimNames, source });
  return `${outcome} (${code}): ${reason} ${details}`;
}

/** Runs a decision's steps under the deadline, and tells whoever listens. Nothing here throws or rejects. */
export class Pipeline {
  readonly #events: Pick<EventEmitter, 'listenerCount' | 'rawListeners'>;
  readonly #reporter: Reporter;
  readonly #telemetry: Telemetry;

  constructor(events: Pick<EventEmitter, 'listenerCount' | 'rawListeners'>, reporter: Reporter, telemetry: Telemetry) {
    this.#events = events;
    this.#reporter = reporter;
    this.#telemetry = telemetry;
  }

  /** Whether a grant has to be made into a Decision at all. */
  get observed(): boolean {
    return this.#reporter.verbose || this.#events.listenerCount('decision') > 0;
  }

  decide(evaluation: Evaluation, steps: Steps<Verdict>): MaybePromise<Verdict> {
    return this.#telemetry.active
      ? this.#telemetry.observeDecision(evaluation, () => this.#run(evaluation, steps))
      : this.#run(evaluation, steps);
  }

  announce(decision: Decision): Decision {
    if (needsAttention(decision)) this.#reporter.warn(decision.code, decision.reason);
    if (this.#reporter.verbose) this.#reporter.debug(summary(decision));
    this.emit('decision', decision);
    return decision;
  }

  /** For a question that has no HTTP answer. */
  async conclude(evaluation: Evaluation, steps: Steps<Verdict>): Promise<Decision> {
    return this.announce(toDecision(await this.decide(evaluation, steps), evaluation));
  }

  /** A listener that throws or rejects changes nothing, and does not keep the others from hearing. */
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

  #run(evaluation: Evaluation, steps: Steps<Verdict>): MaybePromise<Verdict> {
    let verdict: MaybePromise<Verdict>;
    try {
      verdict = run(steps);
    } catch (error) {
      return verdictOfError(error);
    }
    if (!(verdict instanceof Promise)) return verdict;
    evaluation.waited = true;
    const deadline = deadlineOf(evaluation);
    return within(verdict, deadline, () => {
      throw new EnforcerError('decision-timeout', `The decision took over ${deadline} ms.`);
    }).catch(verdictOfError);
  }
}
