// Valid configurations that admit more, or guard less, than they seem to.
import { checkedPattern, PARAMETER_KEY, type Pattern, parameterNames } from '../config/pattern.ts';
import { below } from '../paths/pattern.ts';
import type { Need } from '../permissions.ts';
import { type Coverage, listedMethods, OTHER_METHODS, type Row } from './coverage.ts';
import { type Findings, quote, some } from './findings.ts';
import { sampleOf } from './samples.ts';
import { checkShadows } from './shadows.ts';

const WRITING_METHODS = ['POST', 'PUT', 'PATCH', 'DELETE'];

/** Keycloak before 26.5 gave it to each new resource server, with a permission that grants everyone. */
const DEFAULT_RESOURCE = 'Default Resource';

const PATH_PARAMETER = /\{\s*request\.pathParameter\[(?:'([^']+)'|\\"(.+?)\\")\]/g;

const isCatchAll = ({ kind, segments }: Pattern): boolean =>
  (kind === 'wildcard' || kind === 'template') && segments.every(({ key }) => key === PARAMETER_KEY);

/** Whether a caller who may only read is sure to pass the row for unlisted methods too. */
function admitsReaders({ shown, route, outcome }: Row, listsMethods: boolean): boolean {
  const forReading = route.rule?.forMethod('GET').demands.flatMap(({ scopes }) => scopes) ?? [];
  const needs = outcome?.kind === 'needs' ? outcome.needs : undefined;
  // On a resource with one scope or none, there is no reader to tell from a writer.
  if (needs?.every(({ available = [] }) => available.length < 2)) return false;
  return shown.permissions.every(({ scopes, match }) => {
    if (scopes.length === 0) return listsMethods || needs !== undefined;
    return (
      match === 'any' &&
      (listsMethods || needs !== undefined || scopes.length > 1) &&
      scopes.some((each) => forReading.includes(each))
    );
  });
}

function checkUnlistedMethods(row: Row, { settings }: Coverage, findings: Findings): void {
  const { shown, route } = row;
  const listed = listedMethods(route.rule);
  const getsScope = (method: string): boolean =>
    shown.access === 'permission' &&
    method in settings['method-scopes'] &&
    route.method.demands.every(({ scopes }) => scopes.length === 0);
  const open = WRITING_METHODS.filter((method) => !listed.includes(method) && !getsScope(method)).join(', ');
  if (shown.method !== OTHER_METHODS || !open || route.isDenyPage) return;
  const fix = listed.length
    ? 'Set "unlisted-methods": "deny", or list those methods.'
    : 'Set "method-scopes" and "unlisted-methods": "deny", or give the path a rule that lists "methods" with their "scopes".';
  const warn = (message: string): void => findings.add('warning', 'unlisted-methods', message, fix);
  if (shown.access === 'public' && route.rule?.enforced)
    warn(`${route.rule.pattern.source} guards only the methods that it lists, so anyone may call ${open}.`);
  if (shown.access !== 'permission' || !admitsReaders(row, listed.length > 0)) return;
  const names = shown.permissions.flatMap(({ resource }) => (resource === undefined ? [] : quote(resource)));
  const subject = route.rule?.pattern.source ?? `the URIs of ${some(names)}`;
  warn(`No scope is set apart for ${open} on ${subject}, so whoever may read may also call them.`);
}

/** A method can have a row of its own and still need no more than reading does. */
function checkListedMethods({ shown, route, outcome }: Row, findings: Findings): void {
  if (!WRITING_METHODS.includes(shown.method) || outcome?.kind !== 'needs') return;
  const forReading = route.rule?.forMethod('GET').demands.flatMap(({ scopes }) => scopes) ?? [];
  // `any` without a list of the method's own is the rule's `scopes`, which reading has too.
  const hasOwn = route.rule?.entries.some(({ methods }) =>
    methods.some((each) => each.method === shown.method && each.scopes?.length),
  );
  const isSetApart = ({ scopes, match }: Need): boolean =>
    scopes.length > 0 && (hasOwn || match === 'all' || !scopes.some((scope) => forReading.includes(scope)));
  if (outcome.needs.some(isSetApart)) return;
  if (outcome.needs.every(({ available = [] }) => available.length < 2)) return;
  const message = `${shown.method} on ${route.rule?.pattern.source} has no scope of its own, so whoever may read may also call it.`;
  findings.add('warning', 'unlisted-methods', message, 'List its "scopes", or set "method-scopes".');
}

function checkOpenness({ shown, pattern }: Row, findings: Findings): void {
  const who = { public: 'anyone', token: 'any valid token', permission: undefined, denied: undefined }[shown.access];
  if (shown.access === 'public' && pattern.kind === 'suffix')
    findings.add(
      'warning',
      'public-suffix',
      `${shown.path} is public, so adding ${pattern.extension} to a path opens any route that ends in a parameter and has no rule of its own.`,
      'Make a directory public instead, such as /assets/*, and serve only files from it.',
    );
  if (!isCatchAll(pattern)) return;
  const warn = (message: string, fix: string): void => findings.add('warning', 'open-catch-all', message, fix);
  const [resource] = shown.permissions.flatMap((permission) => permission.resource ?? []);
  if (who)
    warn(
      `${shown.path} admits ${who} wherever no other rule applies, routes that are added later included.`,
      'Open each such path by a rule of its own, and remove the catch-all.',
    );
  else if (resource === DEFAULT_RESOURCE || (resource && shown.source === 'server' && pattern.kind === 'wildcard'))
    warn(
      `The resource ${quote(resource)} covers ${shown.path}, so whoever is granted it passes wherever no other rule applies.`,
      resource === DEFAULT_RESOURCE
        ? 'Delete it in Keycloak: its default permission grants every user.'
        : 'Narrow its URI in Keycloak, or name it in a rule to show that this is meant.',
    );
}

function checkPatterns({ settings }: Coverage, findings: Findings): void {
  const contextPath = settings['context-path'];
  const prefix = contextPath === undefined ? undefined : checkedPattern(contextPath);
  for (const { path, 'claim-information-point': claimPoints } of settings.paths) {
    const pattern = checkedPattern(path);
    if (prefix?.segments.length && below(prefix, sampleOf(pattern)))
      findings.add(
        'warning',
        'context-path-repeated',
        `${path} starts with the context path, so it matches only requests that have ${contextPath} twice.`,
        'Leave the context path out of the pattern.',
      );
    for (const [, single, name = single] of JSON.stringify(claimPoints).matchAll(PATH_PARAMETER))
      if (!parameterNames(pattern).includes(name ?? ''))
        findings.add(
          'warning',
          'unknown-path-parameter',
          `A claim of ${path} reads the path parameter {${name}}, which the pattern lacks. The claim is left out, and a negative policy then permits.`,
          `Put {${name}} into the pattern, or correct the placeholder.`,
        );
  }
}

export function checkTraps(coverage: Coverage, findings: Findings): void {
  const mode = coverage.settings['enforcement-mode'];
  const fix = 'Remove "enforcement-mode", and open single paths by rules of their own.';
  if (mode === 'DISABLED') {
    const message = '"enforcement-mode" is DISABLED, so every request passes and no rule has any effect.';
    findings.add('warning', 'open-catch-all', message, fix);
    return;
  }
  if (mode === 'PERMISSIVE') {
    const message = '"enforcement-mode" is PERMISSIVE, so any valid token passes wherever no resource covers the path.';
    findings.add('warning', 'open-catch-all', message, fix);
  }
  for (const row of coverage.rows) {
    checkUnlistedMethods(row, coverage, findings);
    checkListedMethods(row, findings);
    checkOpenness(row, findings);
  }
  checkShadows(coverage, findings);
  checkPatterns(coverage, findings);
}
