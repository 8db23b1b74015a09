import { isObject, parseJson } from '../util/json.ts';

interface Answer {
  status: number;
  headers: Record<string, string | string[] | undefined>;
  text: string;
}

/** The calls to Keycloak whose number grows with the traffic. Another service's 429 may be about one user only. */
const PURPOSES = new Set(['permission', 'ticket', 'resource lookup', 'introspection']);
const REFUSALS_IN_A_ROW = 10;
/** Times are in ms. Retry-After counts only up to the longest pause, so that service is soon back. */
const SHORTEST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 1000;
/** A refusal that is older than this says nothing about the server any more. */
const MEMORY_MS = 1500;

/** Only what is said to the client as a whole: no user's input may be able to stop the calls of the others. */
function isRefusal({ status, text }: Answer): boolean {
  if (status !== 401) return status === 429 || status === 503;
  const body = parseJson(text);
  return isObject(body) && (body.error === 'invalid_client' || body.error === 'unauthorized_client');
}

/** Spares a server that keeps turning the client away: its last refusal answers all calls but one in each pause. */
export class BackOff {
  readonly #runs = new Map<string, { count: number; answer: Answer; at: number; pause: number; triedAt: number }>();

  /** Undefined if the call is to be sent. */
  standingRefusal(purpose: string): Answer | undefined {
    const run = this.#runs.get(purpose);
    if (!run) return undefined;
    const now = performance.now();
    if (now - run.at > MEMORY_MS) this.#runs.delete(purpose);
    else if (run.count >= REFUSALS_IN_A_ROW && now - run.triedAt < run.pause) return run.answer;
    run.triedAt = now;
    return undefined;
  }

  note(purpose: string, answer: Answer): void {
    if (!isRefusal(answer) || !PURPOSES.has(purpose)) {
      this.#runs.delete(purpose);
      return;
    }
    const at = performance.now();
    const wanted = Number(answer.headers['retry-after']) * 1000 || 0;
    const pause = Math.min(Math.max(wanted, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS);
    const { count = 0, triedAt = at } = this.#runs.get(purpose) ?? {};
    this.#runs.set(purpose, { count: count + 1, answer, at, pause, triedAt });
  }
}
