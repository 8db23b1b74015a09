// One decision, step by step, as plain data that holds no token, ticket or secret.

import type { Recording } from '../../cases/recorder.ts';
import { asWritten } from '../../check/coverage.ts';
import type { Decision } from '../../decision/decision.ts';
import { entriesOf, type Ruling } from '../../decision/ruling.ts';
import type { Reading } from '../../paths/request-path.ts';
import type { Located } from '../../paths/resource-index.ts';
import { isAbout, type Need, satisfies } from '../../permissions.ts';
import { claimCensor, HIDDEN } from '../secrets.ts';

type ClaimValues = Record<string, string[]>;

interface Pattern {
  readonly path: string;
  readonly source: 'file' | 'server';
  /** For a URI on the server, whose it is. */
  readonly resource?: string;
}

interface Permission {
  /** Undefined if it is found by the path, and the request did not get that far. */
  readonly resource: string | undefined;
  /** The URI on the server by which it was found, unless the rule names it. */
  readonly uri?: string | undefined;
  readonly scopes: readonly string[];
  readonly match: 'all' | 'any';
  /** The scopes that it needs and the resource does not have. */
  readonly unknownScopes?: readonly string[];
  /** Both are undefined if nothing was asked. */
  readonly granted?: boolean | undefined;
  readonly grantedScopes?: readonly string[] | undefined;
}

export interface Explanation
  extends Pick<
    Decision,
    'method' | 'path' | 'source' | 'outcome' | 'enforced' | 'code' | 'reason' | 'status' | 'headers'
  > {
  /** How routers could understand the path, less the context path. The one that decided comes first. */
  readonly readings: readonly string[];
  readonly rule: (Pattern & { readonly mode: string }) | undefined;
  /** The other patterns that match, the most specific first. */
  readonly beaten: readonly Pattern[];
  readonly token: {
    /** `unverified`: it was refused, or the request did not get that far. */
    readonly state: 'none' | 'unverified' | 'valid';
    readonly name?: string | undefined;
    readonly client?: string | undefined;
    readonly roles?: readonly string[] | undefined;
    readonly isRpt?: boolean;
  };
  readonly permissions: readonly Permission[];
  readonly claims: ClaimValues;
  /** Those that Keycloak's policies added. */
  readonly addedClaims: ClaimValues;
  readonly hasTicket: boolean;
}

const show = ({ values }: Reading): string => `/${values.map((value) => value.replaceAll('/', '%2F')).join('/')}`;

const needsOf = ({ stages }: Ruling): readonly Need[] => stages.at(-1)?.plan.needs ?? [];

function readingsOf({ tenant, ruling }: Recording): string[] {
  const { request: facts, place: { route } = {} } = ruling;
  if (!tenant || !facts || !route) return [];
  const routes = [route, ...tenant.planner.rules.routes(facts.method, facts.path)];
  return [...new Set(routes.flatMap(({ reading }) => (reading ? show(reading) : [])))];
}

function beatenBy({ tenant, ruling }: Recording, places: readonly Located[]): Pattern[] {
  const { route, pattern: winner } = ruling.place ?? {};
  const needs = needsOf(ruling);
  if (!tenant || !route?.reading) return [];
  const rules = tenant.planner.rules.index.matchAll(route.reading).filter((rule) => rule !== route.rule);
  const named = asWritten(route.method.demands).flatMap(({ resource }) => resource ?? []);
  const namesAnother = ({ id, name }: Located['resource']): boolean =>
    named.length > 0 && !named.includes(id) && !named.includes(name);
  const unused = places.filter(
    ({ pattern, resource }) => winner && pattern !== winner && !needs.some(({ id }) => id === resource.id),
  );
  return [
    ...rules.map(({ pattern }): Pattern => ({ path: pattern.source, source: 'file' })),
    // A resource under the rule's own pattern has lost only if the rule names another.
    ...unused
      .filter(({ pattern, resource }) => pattern.shape !== winner?.shape || namesAnother(resource))
      .map(({ pattern, resource }): Pattern => ({ path: pattern.source, source: 'server', resource: resource.name })),
  ];
}

function permissionsOf({ ruling, decision }: Recording, places: readonly Located[]): readonly Permission[] {
  const [needs, entries, route] = [needsOf(ruling), entriesOf(ruling), ruling.place?.route];
  const { source } = decision;
  const written =
    route?.rule && !route.method.forbidden && route.method.opensTo !== 'token' ? asWritten(route.method.demands) : [];
  if (needs.length === 0) return decision.granted ? [] : written;
  const unique = new Map(needs.map((need) => [JSON.stringify(need), need]));
  return [...unique.values()].map((need) => {
    const { id, name, scopes, match, available } = need;
    const isNamed = written.some(({ resource }) => resource === name || resource === id);
    const about = entries.filter((entry) => isAbout(entry, need));
    return {
      resource: name,
      uri: isNamed ? undefined : places.find(({ resource }) => resource.id === id)?.pattern.source,
      scopes,
      match,
      unknownScopes: scopes.filter((scope) => available && !available.includes(scope)),
      granted: source && satisfies(entries, need),
      grantedScopes: source && [...new Set(about.flatMap((entry) => entry.scopes ?? []))],
    };
  });
}

function tokenOf({ credentials, caller }: Ruling): Explanation['token'] {
  if (!caller) return { state: credentials.token === undefined ? 'none' : 'unverified' };
  const { token, principal } = caller;
  const { azp } = token.claims;
  return {
    state: 'valid',
    name: principal.name ?? principal.id,
    client: typeof azp === 'string' ? azp : undefined,
    roles: principal.roles,
    isRpt: token.permissions.length > 0,
  };
}

function claimsOf({ request, ruling, tenant, decision }: Recording): Pick<Explanation, 'claims' | 'addedClaims'> {
  const claims = ruling.stages.at(-1)?.context?.claims ?? new Map<string, string[]>();
  const censor = claimCensor({ config: tenant?.config, request, rawToken: ruling.credentials.token });
  const shown = (pairs: [string, readonly string[]][]): ClaimValues =>
    Object.fromEntries(pairs.map(([name, values]) => [name, values.map((value) => censor(name, value))]));
  const returned = decision.permissions.flatMap((entry) => Object.entries(entry.claims ?? {}));
  return { claims: shown([...claims]), addedClaims: shown(returned.filter(([name]) => !claims.has(name))) };
}

export async function explain(recording: Recording): Promise<Explanation> {
  const { ruling, tenant, decision } = recording;
  const { route, pattern } = ruling.place ?? {};
  const { method, path, source, outcome, enforced, code, reason, status } = decision;
  const places = (route && (await tenant?.planner.placesOf(route))) ?? [];
  const headers = Object.fromEntries(
    Object.entries(decision.headers).map(([name, value]) => [name, value.replace(/(?<=ticket=")[^"]*/, HIDDEN)]),
  );
  return {
    method,
    path,
    readings: readingsOf(recording),
    rule: route && pattern && { path: pattern.source, source: route.rule ? 'file' : 'server', mode: route.method.mode },
    beaten: beatenBy(recording, places),
    token: tokenOf(ruling),
    permissions: permissionsOf(recording, places),
    ...claimsOf(recording),
    source,
    hasTicket: headers['www-authenticate']?.startsWith('UMA ') ?? false,
    outcome,
    enforced,
    code,
    reason,
    status,
    headers,
  };
}
