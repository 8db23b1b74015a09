import type { Outcome, Strategy } from './model.ts';

export const PERMIT: Outcome = { effect: 'permit' };
export const DENY: Outcome = { effect: 'deny' };

export const permitIf = (condition: boolean): Outcome => (condition ? PERMIT : DENY);
export const unknown = (reason: string): Outcome => ({ effect: 'unknown', reason });
export const failure = (reason: string): Outcome => ({ effect: 'error', reason });

export function negate(outcome: Outcome): Outcome {
  return 'reason' in outcome ? outcome : permitIf(outcome.effect === 'deny');
}

function carries(strategy: Strategy, permits: number, total: number): boolean {
  if (strategy === 'AFFIRMATIVE') return permits > 0;
  return strategy === 'CONSENSUS' ? permits > total - permits : permits === total;
}

/** Counts votes. An unknown vote makes the result unknown only if it could tip it. No votes deny. */
export function combine(strategy: Strategy, votes: readonly Outcome[]): Outcome {
  let permits = 0;
  const doubts: string[] = [];
  for (const vote of votes) {
    if (vote.effect === 'error') return failure(vote.reason);
    if (vote.effect === 'unknown') doubts.push(vote.reason);
    if (vote.effect === 'permit') permits++;
  }
  if (permits > 0 && carries(strategy, permits, votes.length)) return PERMIT;
  const [doubt] = doubts;
  return doubt !== undefined && carries(strategy, permits + doubts.length, votes.length) ? unknown(doubt) : DENY;
}
