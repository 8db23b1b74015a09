// The claims that `check()` and `filter()` push: those of every guard that the request has passed.
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { withOwn } from './contexts.ts';
import type { Enforcer } from './enforcer.ts';
import type { Context } from './question.ts';
import type { Ruling, Stage } from './ruling.ts';

/** A guard that let the request through. */
export interface Passage {
  /** Undefined for a request that belongs to no tenant. */
  readonly enforcer: Enforcer | undefined;
  readonly ruling: Ruling;
  /** Whether its grants still hold. Its claims are remembered for no longer. */
  readonly isFresh: boolean;
}

/** Under how many readings of its path the request has passed. A handler's question must pass under each too. */
export const readingsOf = (passages: readonly Passage[]): number =>
  Math.max(1, ...passages.map(({ ruling }) => ruling.stages.length));

/** A path that needed no permission has not resolved its claims yet, and another token or time may give others. */
async function contextOf({ plan, context }: Stage, { ruling, isFresh }: Passage, token: VerifiedToken | undefined) {
  return context && isFresh && ruling.caller?.token.raw === token?.raw ? context : plan.context?.(token);
}

/** Later ones win: other instances' global claims, those of the `last` guard, each path's, and each guard's own. */
export async function inheritedContext(
  passages: readonly Passage[],
  last: { readonly enforcer: Enforcer; readonly ruling: Ruling },
  reading: number,
  token: VerifiedToken | undefined,
): Promise<Context | undefined> {
  const foreign: Context[] = [];
  const global: Context[] = [];
  const byPath: Context[] = [];
  const own: unknown[] = [];
  let hasGlobal = false;
  for (const passage of passages) {
    const stage = passage.ruling.stages[reading] ?? passage.ruling.stages.at(-1);
    const context = stage && (await contextOf(stage, passage, token));
    if (!context) continue;
    const isLast = passage.enforcer === last.enforcer;
    hasGlobal ||= isLast;
    if (stage.plan.place) byPath.push(context);
    else (isLast ? global : foreign).push(context);
    if (context.own) own.push(context.own);
  }
  const resolved = hasGlobal ? undefined : await last.enforcer.contexts.resolve(last.ruling.request, token);
  const layers = [...foreign, ...(resolved ? [resolved] : global), ...byPath];
  if (layers.length === 0) return undefined;
  return own.reduce(withOwn, { claims: new Map(layers.flatMap(({ claims }) => [...claims])) });
}
