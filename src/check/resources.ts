// Whether the server has every resource and scope that the rules need.
import { METHODS } from 'node:http';
import type { Rule } from '../paths/rule.ts';
import type { Need } from '../permissions.ts';
import { closestName } from '../util/spelling.ts';
import { type Coverage, listedMethods, METHOD_SCOPE, type Row } from './coverage.ts';
import { type Findings, quote, some } from './findings.ts';
import { overlapOf } from './samples.ts';
import type { Snapshot } from './snapshot.ts';

function orMeant(name: string, known: readonly string[], fix: string): string {
  const meant = closestName(name, known);
  return meant === undefined ? fix : `Did you mean ${quote(meant)}? ${fix}`;
}

function checkNames(rule: Rule, { index, resources }: Snapshot, findings: Findings): void {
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

function checkUnmapped({ shown, pattern }: Row, { places }: Snapshot, findings: Findings): void {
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

export function checkResources({ paths, rows, snapshot }: Coverage, findings: Findings): void {
  if (!snapshot) return;
  for (const rule of paths.rules) checkNames(rule, snapshot, findings);
  for (const row of rows) {
    const { location, shown } = row;
    if (location?.kind === 'unmapped') checkUnmapped(row, snapshot, findings);
    if (location?.kind === 'scope-not-found')
      findings.add(
        'error',
        'scope-not-found',
        `None of the resources that share ${shown.path} has ${some(location.scopes.map(quote))}.`,
        'Correct "scopes", or add the scopes to one of the resources in Keycloak.',
      );
    if (location?.kind !== 'needs') continue;
    for (const need of location.needs) checkScopes(row, need, findings);
    const byMethod = shown.permissions.some(({ scopes }) => scopes.includes(METHOD_SCOPE));
    const hasMethodScope = location.needs.some(({ available }) => available?.some((scope) => METHODS.includes(scope)));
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
