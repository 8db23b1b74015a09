import type * as Flows from './flows.ts';

let flows: Promise<typeof Flows> | undefined;

/** A bearer-only API never pays for loading the login. */
export function loadFlows(): Promise<typeof Flows> {
  flows ??= import('./flows.ts');
  return flows;
}
