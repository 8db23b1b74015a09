import type { Config } from '../config/config.ts';
import { EnforcerError } from '../errors.ts';

const MIN_DEADLINE_MS = 15_000;

const ARMING_MS = 20;

/** Most decisions are over at once, and a timer for each would cost more than they do. These have none yet. */
const unarmed = new Set<() => void>();
let isArming = false;

function armAll(): void {
  isArming = false;
  for (const arm of unarmed) arm();
  unarmed.clear();
}

function limitOf(config: Config | undefined): number {
  const client = config?.client;
  return client?.['decision-timeout-millis'] ?? Math.max(MIN_DEADLINE_MS, 3 * (client?.['socket-timeout-millis'] ?? 0));
}

/** Rejects when the decision that began at `startedAt` has had its time. `config` is undefined until a tenant is known. */
export function beforeDeadline<T>(work: Promise<T>, config: Config | undefined, startedAt: number): Promise<T> {
  return new Promise((resolve, reject) => {
    let timer: NodeJS.Timeout | undefined;
    const arm = (): void => {
      const limit = limitOf(config);
      const late = (): void => reject(new EnforcerError('decision-timeout', `The decision took over ${limit} ms.`));
      timer = setTimeout(late, Math.max(0, Math.ceil(limit - (performance.now() - startedAt))));
    };
    const disarm = (): void => {
      if (!unarmed.delete(arm)) clearTimeout(timer);
    };
    unarmed.add(arm);
    if (!isArming) setTimeout(armAll, ARMING_MS);
    isArming = true;
    work.then(
      (result) => {
        disarm();
        resolve(result);
      },
      (error: unknown) => {
        disarm();
        reject(error);
      },
    );
  });
}
