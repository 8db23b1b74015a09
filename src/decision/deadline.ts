import type { Config } from '../config/config.ts';
import { EnforcerError } from '../errors.ts';

const MIN_DEADLINE_MS = 15_000;

let unarmed: (() => void)[] = [];

/** Most decisions are over before the event loop turns, and a timer for each would cost more than they do. */
function armLater(arm: () => void): void {
  if (unarmed.push(arm) > 1) return;
  setImmediate(() => {
    const due = unarmed;
    unarmed = [];
    for (const each of due) each();
  });
}

function limitOf(config: Config | undefined): number {
  const client = config?.client;
  return client?.['decision-timeout-millis'] ?? Math.max(MIN_DEADLINE_MS, 3 * (client?.['socket-timeout-millis'] ?? 0));
}

/** Rejects when the decision that began at `startedAt` has had its time. `config` is undefined until a tenant is known. */
export function beforeDeadline<T>(work: Promise<T>, config: Config | undefined, startedAt: number): Promise<T> {
  return new Promise((resolve, reject) => {
    let isOver = false;
    let timer: NodeJS.Timeout | undefined;
    const end =
      <Result>(settle: (result: Result) => void) =>
      (result: Result): void => {
        isOver = true;
        clearTimeout(timer);
        settle(result);
      };
    work.then(end(resolve), end(reject));
    armLater(() => {
      if (isOver) return;
      const limit = limitOf(config);
      const late = (): void => reject(new EnforcerError('decision-timeout', `The decision took over ${limit} ms.`));
      timer = setTimeout(late, Math.max(0, Math.ceil(limit - (performance.now() - startedAt))));
    });
  });
}
