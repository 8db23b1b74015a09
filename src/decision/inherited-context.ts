// The claims that `check()` and `filter()` push: those of every guard that the request has passed.
import { NO_CLAIMS } from '../claims/pushed-claims.ts';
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
}

/** Under how many readings of its path the request has passed. A handler's question must pass under each too. */
export const readingsOf = (passages: readonly Passage[]): number =>
  Math.max(1, ...passages.map(({ ruling }) => ruling.stages.length));

/** A path that needed no permission has not resolved its claims yet, and another token may give others. */
async function contextOf({ plan, context }: Stage, { caller }: Ruling, token: VerifiedToken | undefined) {
  return context && caller?.token.raw === token?.raw ? context : plan.context?.(token);
}

/** The global claims of the `last` guard, then those of each path, then each guard's own. */
export async function inheritedContext(
  passages: readonly Passage[],
  last: { readonly enforcer: Enforcer; readonly ruling: Ruling },
  reading: number,
  token: VerifiedToken | undefined,
): Promise<Context | undefined> {
  const passed = passages.flatMap(({ enforcer, ruling }) => {
    const stage = ruling.stages[reading] ?? ruling.stages.at(-1);
    return stage ? [{ enforcer, ruling, stage }] : [];
  });
  // A stage of the same enforcer has its global claims already.
  const own = passed.filter(({ enforcer, stage }) => enforcer === last.enforcer && stage.plan.context);
  const base = own.findLast(({ stage }) => stage.plan.place) ?? own.at(-1);
  const layers = [
    await (base
      ? contextOf(base.stage, base.ruling, token)
      : last.enforcer.contexts.resolve(last.ruling.request, token)),
  ];
  for (const each of passed)
    if (each.stage.plan.place && each !== base) layers.push(await contextOf(each.stage, each.ruling, token));

  let context: Context | undefined;
  for (const layer of layers)
    if (layer) context = { claims: new Map([...(context?.claims ?? NO_CLAIMS), ...layer.claims]) };
  for (const { stage } of passed) if (stage.context?.own) context = withOwn(context, stage.context.own);
  return context;
}
