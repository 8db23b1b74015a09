// The DPoP proofs that any instance has accepted.
import { EnforcerError } from '../errors.ts';
import { describeFailure, inTime, type RedisConnection } from './redis-connection.ts';
import { proofKey } from './redis-format.ts';

const TIMEOUT_MS = 1000;

/** Whether this is the first use. Unlike a shared answer, it cannot be done without, so a failure rejects. */
export async function spendProof(client: RedisConnection, prefix: string, id: string, ms: number): Promise<boolean> {
  const key = proofKey(prefix, id);
  let problem = 'the client is not connected';
  try {
    if (client.ready)
      return String(await inTime(client.send(key, ['set', key, '1', 'px', String(ms), 'nx']), TIMEOUT_MS)) === 'OK';
  } catch (error) {
    problem = describeFailure(error);
  }
  throw new EnforcerError('store-unavailable', `Redis cannot tell whether a DPoP proof has been used (${problem}).`);
}
