import { deepFreeze, isObject, isStringList, valueAt } from './util/json.ts';

/** One of Keycloak's entries: what is granted on a resource. Empty members are left out, as Keycloak does. */
export interface GrantedPermission {
  readonly rsid: string;
  readonly rsname?: string;
  readonly scopes?: readonly string[];
  /** The claims that were pushed, and those that policies added. */
  readonly claims?: Readonly<Record<string, readonly string[]>>;
}

/** Claims as Keycloak takes them: each a list of strings that is not empty. */
export type PushedClaims = ReadonlyMap<string, readonly string[]>;

/** What one resource must grant. */
export interface Need {
  /** Undefined if only Keycloak can tell which resource the name means. */
  readonly id: string | undefined;
  readonly name: string;
  /** With none, any grant on the resource will do. */
  readonly scopes: readonly string[];
  readonly match: 'all' | 'any';
  /** The scopes that the resource is known to have. */
  readonly available?: readonly string[];
  /** It is known that `name` means this resource, and not a namesake or the id of one of the server's own. */
  readonly ownsName?: boolean;
}

/** Stands among the resources of each answer's lease, so that a change of the policies can end them all. */
export const ALL_POLICIES = '\0policies';

function isEntry(value: unknown): value is Partial<GrantedPermission> {
  if (!isObject(value)) return false;
  const { rsid = '', rsname = '', scopes = [], claims = {} } = value;
  const namesAreText = typeof rsid === 'string' && typeof rsname === 'string';
  return namesAreText && isStringList(scopes) && isObject(claims) && Object.values(claims).every(isStringList);
}

/** Frozen entries, or undefined if `value` is not a list of them. One without a resource grants nothing here. */
export function parsePermissions(value: unknown): readonly GrantedPermission[] | undefined {
  if (!Array.isArray(value) || !value.every(isEntry)) return undefined;
  return deepFreeze(value.filter((entry): entry is GrantedPermission => Boolean(entry.rsid)));
}

/** The entries of an RPT. */
export function permissionsIn(claims: unknown): readonly GrantedPermission[] | undefined {
  return parsePermissions(valueAt(claims, ['authorization', 'permissions']));
}

export function isAbout(entry: GrantedPermission, { id, name }: Pick<Need, 'id' | 'name'>): boolean {
  return id === undefined ? entry.rsname === name || entry.rsid === name : entry.rsid === id;
}

function holds(entries: readonly GrantedPermission[], rsid: string, scope: string): boolean {
  for (const entry of entries) if (entry.rsid === rsid && entry.scopes?.includes(scope)) return true;
  return false;
}

/** Whether one resource among `entries` grants the need. An entry without scopes grants none. */
export function satisfies(entries: readonly GrantedPermission[], need: Need): boolean {
  for (const entry of entries) {
    if (!isAbout(entry, need)) continue;
    let held = 0;
    for (const scope of need.scopes) if (holds(entries, entry.rsid, scope)) held++;
    if (held === need.scopes.length || (need.match === 'any' && held > 0)) return true;
  }
  return false;
}

/** For more needs than this, an index of the entries is cheaper than a search for each. */
const FEW_NEEDS = 8;

/** Whether `entries` grant each of `needs`. A need that is undefined is not granted. */
export function whichAreMet(entries: readonly GrantedPermission[], needs: readonly (Need | undefined)[]): boolean[] {
  const byId = new Map<string, GrantedPermission[]>();
  for (const entry of entries) {
    const others = byId.get(entry.rsid);
    if (others) others.push(entry);
    else byId.set(entry.rsid, [entry]);
  }
  return needs.map(
    (need) => need !== undefined && satisfies(need.id === undefined ? entries : (byId.get(need.id) ?? []), need),
  );
}

/** The first of `needs` that `entries` do not grant. */
export function firstUnmet(entries: readonly GrantedPermission[], needs: readonly Need[]): Need | undefined {
  if (needs.length > FEW_NEEDS) return needs[whichAreMet(entries, needs).indexOf(false)];
  for (const need of needs) if (!satisfies(entries, need)) return need;
  return undefined;
}

function mergeTwo(a: GrantedPermission, b: GrantedPermission): GrantedPermission {
  const union = (first: readonly string[] = [], second: readonly string[] = []): string[] => [
    ...new Set([...first, ...second]),
  ];
  const claims = new Map(Object.entries(a.claims ?? {}));
  for (const [name, values] of Object.entries(b.claims ?? {})) claims.set(name, union(claims.get(name), values));
  const scopes = union(a.scopes, b.scopes);
  return { ...a, ...(scopes.length > 0 && { scopes }), ...(claims.size > 0 && { claims: Object.fromEntries(claims) }) };
}

/** One frozen entry for each resource, as Keycloak would have given for one question. */
export function mergeEntries(entries: readonly GrantedPermission[]): readonly GrantedPermission[] {
  const byResource = new Map<string, GrantedPermission>();
  for (const entry of entries) {
    const earlier = byResource.get(entry.rsid);
    byResource.set(entry.rsid, earlier ? mergeTwo(earlier, entry) : entry);
  }
  return deepFreeze([...byResource.values()]);
}

/** A copy that its holder may change, as programs written for keycloak-connect can. */
export function copyOf(entry: GrantedPermission): GrantedPermission {
  const { scopes, claims } = entry;
  return { ...entry, ...(scopes && { scopes: [...scopes] }), ...(claims && { claims: structuredClone(claims) }) };
}
