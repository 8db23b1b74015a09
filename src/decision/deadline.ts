import type { Config } from '../config/config.ts';
import { EnforcerError } from '../errors.ts';
import { within } from '../util/async.ts';

const MIN_DEADLINE_MS = 15_000;

/** Rejects when the decision that began at `startedAt` has had its time. `config` is undefined until a tenant is known. */
export function beforeDeadline<T>(work: Promise<T>, config: Config | undefined, startedAt: number): Promise<T> {
  const client = config?.client;
  const limit =
    client?.['decision-timeout-millis'] ?? Math.max(MIN_DEADLINE_MS, 3 * (client?.['socket-timeout-millis'] ?? 0));
  return within(work, Math.ceil(limit - (performance.now() - startedAt)), () => {
    throw new EnforcerError('decision-timeout', `The decision took over ${limit} ms.`);
  });
}
