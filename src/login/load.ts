import type { MaybePromise } from '../util/async.ts';
import type * as Flows from './flows.ts';

let flows: typeof Flows | undefined;

/** A bearer-only API never pays for loading the login. */
export function loadFlows(): MaybePromise<typeof Flows> {
  return (
    flows ??
    import('./flows.ts').then((loaded) => {
      flows = loaded;
      return loaded;
    })
  );
}
