// Whether the server has every resource and scope that the rules need.
import { METHODS } from 'node:http';
import type { Rule } from '../paths/rule.ts';
import type { Need } from '../permissions.ts';
import { closestName } from '../util/spelling.ts';
import { type Coverage, listedMethods, METHOD_SCOPE, type Row } from './coverage.ts';
import { type Findings, quote, some } from './findings.ts';
import { overlapOf } from './samples.ts';
import type { Survey } from './survey.ts';

function orMeant(name: string, known: readonly string[], fix: string): string {
  const meant = closestName(name, known);
  return meant === undefined ? fix : `Did you mean ${quote(meant)}? ${fix}`;
}

function checkNames(rule: Rule, { index, resources }: Survey, findings: Findings): void {
  // A public rule asks for its resource only if it yields to another.
  const severity = rule.enforced ? 'error' : 'warning';
  for (const { id, name, path } of rule.entries) {
    if (id !== undefined && !index.byId(id)) {
      const message = `${path} names the resource id ${quote(id)}, which the server lacks.`;
      findings.add(severity, 'resource-not-found', message, 'Give its "name" instead: an id changes with each import.');
    }
    if (id !== undefined || name === undefined || index.ownByName(name)) continue;
    const names = resources.map((resource) => resource.name);
    const fix = index.byName(name).length
      ? 'A user owns a resource of that name, but a name means the resource server\'s own. Give its "id".'
      : orMeant(name, names, 'Correct "name", or create the resource in Keycloak.');
    findings.add(
      severity,
      'resource-not-found',
      `${path} names ${quote(name)}, a resource that the server lacks.`,
      fix,
    );
  }
}

function checkScopes({ shown }: Row, { name, scopes, available = [] }: Need, findings: Findings): void {
  const has = available.length ? `It has ${some(available.map(quote))}.` : 'It has no scopes.';
  for (const scope of scopes.filter((each) => !available.includes(each)))
    findings.add(
      'error',
      'scope-not-found',
      `${shown.path} needs the scope ${quote(scope)}, which the resource ${quote(name)} lacks. ${has}`,
      orMeant(scope, available, 'Correct "scopes", or add the scope to the resource in Keycloak.'),
    );
}

function checkMethodScopes({ name, available = [] }: Need, byMethod: Record<string, string>, findings: Findings): void {
  if (Object.values(byMethod).some((scope) => available.includes(scope))) return;
  findings.add(
    'warning',
    'scope-not-found',
    `The resource ${quote(name)} has none of the "method-scopes", so those methods are denied on it. It has ${some(available.map(quote))}.`,
    'Give its path a rule that lists "methods" with their "scopes", or add the scopes to the resource in Keycloak.',
  );
}

function checkUnmapped({ shown, pattern }: Row, { places }: Survey, findings: Findings): void {
  const inPart = places.some((place) => overlapOf(pattern, place.pattern));
  const extent = inPart ? 'covers only a part of it' : 'does not cover it';
  const result = shown.access === 'token' ? 'any valid token passes' : 'every request is denied';
  findings.add(
    inPart || shown.access === 'token' ? 'warning' : 'error',
    'unmapped-path',
    `${shown.path} names no resource, and the server ${extent}, so ${result}${inPart ? ' on the rest' : ''}.`,
    `Give the rule a "name", or give a resource in Keycloak the URI ${shown.path}.`,
  );
}

export function checkResources({ paths, rows, snapshot, settings }: Coverage, findings: Findings): void {
  if (!snapshot) return;
  for (const rule of paths.rules) checkNames(rule, snapshot, findings);
  for (const row of rows) {
    const { outcome, shown } = row;
    // That a resource lacks the scope of some method only means that it has no use for that method.
    const { demands } = row.route.method;
    const written = demands.flatMap(({ scopes }) => scopes);
    if (outcome?.kind === 'unmapped' || outcome?.kind === 'permissive') checkUnmapped(row, snapshot, findings);
    if (outcome?.kind === 'scope-not-found' && written.length > 0)
      findings.add(
        'error',
        'scope-not-found',
        `None of the resources that share ${shown.path} has ${some(written.map(quote))}.`,
        'Correct "scopes", or add the scopes to one of the resources in Keycloak.',
      );
    if (outcome?.kind === 'scope-not-found' && written.length === 0 && shown.method === 'GET')
      findings.add(
        'warning',
        'scope-not-found',
        `None of the resources that share ${shown.path} has the scope that "method-scopes" gives GET, so reading it is denied.`,
        'Give the path a rule that lists "methods" with their "scopes", or add the scope to one of the resources in Keycloak.',
      );
    if (outcome?.kind !== 'needs') continue;
    for (const need of outcome.needs)
      if (demands.some(({ ifScoped }) => ifScoped === need.scopes))
        checkMethodScopes(need, settings['method-scopes'], findings);
      else checkScopes(row, need, findings);
    const byMethod = shown.permissions.some(({ scopes }) => scopes.includes(METHOD_SCOPE));
    const hasMethodScope = outcome.needs.some(({ available }) => available?.some((scope) => METHODS.includes(scope)));
    if (byMethod && !hasMethodScope && listedMethods(row.route.rule).length === 0)
      findings.add(
        'warning',
        'scope-not-found',
        `${shown.path} needs a scope named after the method, and its resource has none, so every request is denied.`,
        'Add scopes such as GET to the resource, or list "methods" with their "scopes" for the path.',
      );
  }
  if (paths.includesServer && snapshot.places.length === 0)
    findings.add(
      'warning',
      'no-rules',
      "The rules are to come from the server's resource URIs, and no resource has one.",
      'Give the resources URIs in Keycloak, or add "paths".',
    );
}
