import type { RequestFacts } from '../claims/request-facts.ts';
import type { EnforcerSettings } from '../config/enforcer-schema.ts';
import { loginDemandsOf } from '../paths/login-demands.ts';
import type { Route } from '../paths/path-rules.ts';
import type { PathPlan, Planner } from '../paths/planner.ts';
import { StrictReadings } from '../paths/strict-readings.ts';
import { addSupposed, bearsOn } from '../paths/supposed-readings.ts';
import type { Need } from '../permissions.ts';
import type { MaybePromise } from '../util/async.ts';
import { payerOf } from './caller.ts';
import type { Contexts } from './contexts.ts';
import { openTo, type Place, type Plan, type Question } from './question.ts';
import { denied, granted, type Verdict, verdictOfError } from './verdict.ts';

const DISABLED = openTo(granted('enforcement-disabled', '"enforcement-mode" is DISABLED.'));
const PUBLIC = granted('public-path', 'The path is public.');
const VERDICTS = {
  needs: undefined,
  token: granted('token-suffices', 'The method admits any valid token.'),
  permissive: granted('permissive', 'No resource covers the path, and the mode is PERMISSIVE.'),
  unmapped: denied('unmapped-path', 'No resource covers the path.'),
  'unlisted-method': denied('unlisted-method', 'The rule does not list the method, and "unlisted-methods" is deny.'),
};

const verdictOf = (plan: PathPlan): Verdict | undefined =>
  'reason' in plan ? denied(plan.kind, plan.reason) : VERDICTS[plan.kind];

const mayBePublic = ({ isDenyPage, method }: Route): boolean => isDenyPage || method.mode === 'DISABLED';

const placeOf = (route: Route): Place => ({ route, pattern: route.rule?.pattern });

/** Where entries with one pattern disagree, it is enforced. */
function reportsOnly({ rule }: Route, settings: EnforcerSettings): boolean {
  const global = settings['report-only'];
  return rule ? rule.entries.every((entry) => entry['report-only'] ?? global) : global;
}

/** For a further reading of a path that is guarded anyway. One that nothing covers adds no need. */
function addsNeed(found: PathPlan, route: Route, earlier: readonly Plan[]): boolean {
  const { rule, lenient } = route;
  if (route.full?.supposes) {
    const plain = earlier.find(({ place }) => place?.route === lenient)?.place?.pattern;
    if (![found.pattern, found.serverPattern].some((pattern) => bearsOn(pattern, route, plain))) return false;
  }
  if (found.kind === 'unmapped') return rule !== undefined && rule !== lenient?.rule;
  if (found.kind !== 'needs') return found.kind !== 'token' && found.kind !== 'permissive';
  return !earlier.some(
    ({ needs, place }) =>
      needs === found.needs &&
      place?.route.rule === rule &&
      place?.serverPattern === found.serverPattern &&
      (place?.route.lenient ?? place?.route) === lenient,
  );
}

/** What one request's question is made from. */
interface Asking {
  readonly settings: EnforcerSettings;
  readonly planner: Planner;
  readonly contexts: Contexts;
  readonly request: RequestFacts;
  readonly strict: StrictReadings;
}

function planAt({ contexts, request }: Asking, place: Place, verdict?: Verdict, needs: readonly Need[] = []): Plan {
  return { place, verdict, needs, context: contexts.sourceFor(request, place) };
}

/** For routes of which none is public. */
function askGuarded(asking: Asking, guarded: readonly Route[]): Question {
  const { settings, planner, contexts, request, strict } = asking;
  const place = guarded[0] && placeOf(guarded[0]);
  return {
    place,
    demands: loginDemandsOf(planner.rules, guarded, request.method),
    reportsOnly: guarded.every((route) => reportsOnly(route, settings)),
    runsCode: () => contexts.hasPoints(place),
    async plans(caller) {
      const plans: Plan[] = [];
      const pending = [...guarded];
      for (const route of pending) {
        const found = planner.knownPlan(route) ?? (await planner.plan(route, payerOf(caller)));
        const { pattern, serverPattern, instance } = found;
        strict.addBy(pending, route, serverPattern);
        strict.addBy(pending, route, instance);
        const needs = 'needs' in found ? found.needs : [];
        const isOptional = route.lenient !== undefined && guarded.includes(route.lenient);
        if (!isOptional || addsNeed(found, route, plans))
          plans.push(planAt(asking, { route, pattern, serverPattern }, verdictOf(found), needs));
      }
      return plans;
    },
  };
}

/** A public rule may yield to a narrower resource, which can take a call to find out. */
async function askUnlessPublic(asking: Asking, routes: readonly Route[]): Promise<Question> {
  const forAll = (verdict: Verdict) => () => routes.map((route) => planAt(asking, placeOf(route), verdict));
  const guarded: Route[] = [];
  try {
    for (const route of routes) if (!mayBePublic(route) || !(await asking.planner.isPublic(route))) guarded.push(route);
  } catch (error) {
    // Everyone is told that it cannot be decided, with or without a token.
    const demands = loginDemandsOf(asking.planner.rules, routes, asking.request.method);
    const isTrial = !demands && routes.every((route) => reportsOnly(route, asking.settings));
    return { isOpen: true, reportsOnly: isTrial, plans: forAll(verdictOfError(error)) };
  }
  return guarded.length > 0 ? askGuarded(asking, guarded) : { isOpen: true, plans: forAll(PUBLIC) };
}

/** The path enforcer's question. Every reading of the path that is not public must pass. */
export function askByPath(
  settings: EnforcerSettings,
  planner: Planner,
  contexts: Contexts,
  request: RequestFacts,
): MaybePromise<Question> {
  if (settings['enforcement-mode'] === 'DISABLED') return DISABLED;
  planner.noteMount(request.mountPath);
  const routes = planner.rules.routes(request.method, request.path);
  addSupposed(routes, planner.rules, request);
  const strict = new StrictReadings(planner.rules, request);
  for (const route of routes) strict.addByFile(routes, route);
  const asking = { settings, planner, contexts, request, strict };
  return routes.some(mayBePublic) ? askUnlessPublic(asking, routes) : askGuarded(asking, routes);
}
