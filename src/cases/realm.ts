// The realm that the embedded server runs a table on.
import { checkLinks } from '../admin/links.ts';
import { essence, namesIn, type RealmList } from '../admin/policy-config.ts';
import type { Settings } from '../admin/settings.ts';
import { configError } from '../config/values.ts';
import { findClient, findGroup, findRole, findUser, parseRole, type Realm } from '../dev-server/realm/model.ts';
import type { GroupExport } from '../dev-server/realm/schema.ts';
import { ConfigError } from '../errors.ts';
import type { Case } from './table.ts';

export interface Policies {
  readonly settings: Settings;
  /** For messages. */
  readonly origin: string;
}

const unique = (names: readonly string[]): string[] => [...new Set(names)];

const namedBy = ({ policies }: Settings, key: RealmList): string[] =>
  unique(policies.flatMap((policy) => namesIn(policy, key)));

const rolesOf = ({ as }: Case): readonly string[] => (typeof as === 'object' ? as.roles : []);

/** A case by roles gets a user of its own, so that composites and `fetchRoles` work as they would for a real one. */
export const userOf = ({ as }: Case, index: number): string | undefined =>
  typeof as === 'object' ? `case-${index + 1}-by-roles` : as;

function mappingsOf(roles: readonly string[]): { realmRoles: string[]; clientRoles: Record<string, string[]> } {
  const byClient = new Map<string | undefined, string[]>();
  for (const { clientId, name } of unique(roles).map(parseRole))
    byClient.set(clientId, [...(byClient.get(clientId) ?? []), name]);
  const ofClients = [...byClient].filter((entry): entry is [string, string[]] => entry[0] !== undefined);
  return { realmRoles: byClient.get(undefined) ?? [], clientRoles: Object.fromEntries(ofClients) };
}

function groupsOf(paths: readonly string[][]): Pick<GroupExport, 'name'>[] {
  return unique(paths.flatMap(([name]) => name ?? [])).map((name) => ({
    name,
    subGroups: groupsOf(paths.filter(([first]) => first === name).map(([, ...rest]) => rest)),
  }));
}

/** Without an export, the realm has just what the policies and the cases name. */
export function impliedRealm({ settings }: Policies, cases: readonly Case[], clientId: string): object {
  const { realmRoles, clientRoles } = mappingsOf([...namedBy(settings, 'roles'), ...cases.flatMap(rolesOf)]);
  const declared = (names: readonly string[]): object[] => names.map((name) => ({ name }));
  const clients = unique([clientId, ...namedBy(settings, 'clients'), ...Object.keys(clientRoles)]);
  const owners = settings.resources.flatMap(({ owner }) => owner?.name ?? []);
  const users = unique([...namedBy(settings, 'users'), ...owners].map((name) => name.toLowerCase()));
  const serviceAccount = `service-account-${clientId.toLowerCase()}`;
  return {
    realm: 'test',
    enabled: true,
    roles: {
      realm: declared(realmRoles),
      client: Object.fromEntries(Object.entries(clientRoles).map(([id, names]) => [id, declared(names)])),
    },
    groups: groupsOf(namedBy(settings, 'groups').map((path) => path.split('/').filter(Boolean))),
    users: users.filter((name) => name !== serviceAccount).map((username) => ({ username, enabled: true })),
    clients: clients.map((id) => ({ clientId: id, serviceAccountsEnabled: id === clientId })),
  };
}

/** Throws for a case whose user or role the realm lacks, since it would be denied for the wrong reason. */
export function checkCases(realm: Realm, cases: readonly Case[], origin: string, isImplied: boolean): void {
  const faults = cases.flatMap((each, index) => {
    const problems = rolesOf(each)
      .filter((role) => !findRole(realm, role))
      .map((role) => `names the role "${role}", which the realm lacks. Correct the name`);
    if (typeof each.as === 'string' && !findUser(realm, each.as))
      problems.push(
        isImplied
          ? `names the user "${each.as}", but the policies hold no users. Give an export that has them with --realm FILE, or write { "roles": [...] }`
          : `names the user "${each.as}", whom the realm lacks. The console exports no users; "kc.sh export" does`,
      );
    return problems.map((message) => ({ path: ['cases', index, 'as'], message }));
  });
  if (faults.length > 0) throw configError(origin, faults);
}

/** As `apply` would refuse them. An export from the console has no users, so those are left to the server. */
function checkNames(realm: Realm, { settings, origin }: Policies, clientId: string): void {
  const finders = [
    ['roles', 'role', (name: string) => findRole(realm, name) ?? name === `${clientId}/uma_protection`],
    ['groups', 'group', (name: string) => findGroup(realm, name)],
    ['clients', 'client', (name: string) => findClient(realm, name) ?? name === clientId],
  ] as const;
  const faults = [...settings.policies.entries()].flatMap(([index, policy]) =>
    finders.flatMap(([key, noun, find]) =>
      namesIn(policy, key)
        .filter((name) => !find(name))
        .map((name) => ({
          path: ['policies', index, 'config', key],
          message: `of "${policy.name}" names the ${noun} "${name}", which the realm lacks. Correct the name`,
        })),
    ),
  );
  if (faults.length > 0) throw configError(origin, faults);
}

/** The realm as `apply` would leave it, with a user for each case by roles. */
export function realmFor(
  realm: Realm,
  policies: Policies | undefined,
  cases: readonly Case[],
  clientId: string,
): object {
  const { clients, users, roles } = realm.settings;
  const own = clients.find((client) => client.clientId === clientId);
  if (!policies && !own?.authorizationSettings)
    throw new ConfigError(`The realm "${realm.name}" has no policies for the client "${clientId}" of "resource".`);
  if (policies) {
    checkLinks(policies.settings, policies.origin);
    checkNames(realm, policies, clientId);
  }
  const authorizationSettings = policies
    ? { ...policies.settings, policies: policies.settings.policies.map((each) => ({ ...each, config: essence(each) })) }
    : own?.authorizationSettings;
  const client = {
    ...own,
    clientId,
    clientAuthenticatorType: 'client-secret',
    secret: undefined,
    authorizationSettings,
  };
  // A realm has this role by the time of an `apply`, while an import adds it after the policies.
  const late = policies && roles.realm.every(({ name }) => name !== 'uma_authorization');
  const holders = cases.flatMap((each, index) =>
    typeof each.as === 'object' ? [{ username: userOf(each, index), enabled: true, ...mappingsOf(each.as.roles) }] : [],
  );
  return {
    ...realm.settings,
    enabled: true,
    roles: { ...roles, realm: [...roles.realm, ...(late ? [{ name: 'uma_authorization' }] : [])] },
    users: [...users, ...holders],
    clients: own ? clients.map((each) => (each === own ? client : each)) : [...clients, client],
  };
}
