// Imports each client's `authorizationSettings`.
import { compilePolicies } from '../../policy/compile.ts';
import type { Policy } from '../../policy/model.ts';
import { ResourceStore } from '../authz/store.ts';
import type { ScriptLibrary } from '../scripts/library.ts';
import { BUILT_IN_CLIENTS } from './built-ins.ts';
import { type Client, findUser, type Realm } from './model.ts';
import { type NameKind, realmNames } from './names.ts';
import type { ImportReport } from './report.ts';
import { type AuthorizationExport, emptyAuthorizationSettings } from './schema.ts';

interface Import {
  readonly realm: Realm;
  readonly scripts: ScriptLibrary;
  readonly report: ImportReport;
}

function importResources(
  store: ResourceStore,
  settings: AuthorizationExport,
  place: string,
  client: Client,
  { realm, report }: Import,
): void {
  for (const scope of settings.scopes) store.declareScope(scope);
  report.requireUnique(`${place}.resources`, settings.resources, '_id', ({ _id }) => _id);
  for (const [position, source] of settings.resources.entries()) {
    const here = `${place}.resources[${position}] ("${source.name}")`;
    const references = [source.owner?.name, source.owner?.id].filter((reference) => reference !== undefined);
    const ownedByServer =
      references.length === 0 || references.includes(client.clientId) || references.includes(client.id);
    const owner = ownedByServer
      ? client
      : (references.map((reference) => findUser(realm, reference)).find(Boolean) ??
        report.refuse(here, `the realm has no user "${references[0]}" to own it`));
    const earlier = store.findByName(source.name, owner.id);
    if (earlier) report.ignore(here, "its owner's earlier resource of that name");
    store.saveResource(earlier ? { ...source, _id: earlier.id } : source, owner.id);
  }
}

function reportMissing(place: string, kind: NameKind, reference: string, { realm, report }: Import): void {
  // The admin console exports a realm without its users, so only a file that has some can be held to them.
  const listsUsers = realm.settings.users.some((user) => user.serviceAccountClientId === undefined);
  const fatal = kind === 'user' ? listsUsers : kind === 'client' && !BUILT_IN_CLIENTS.includes(reference);
  if (fatal) report.refuse(place, `the realm has no ${kind} "${reference}"`);
  report.ignore(place, `the ${kind} "${reference}", which the file does not declare`);
}

function checkPolicy({ name, rule }: Policy, place: string, { scripts, report }: Import): void {
  let problem: string | undefined;
  if (rule.kind === 'unsupported') problem = rule.reason;
  if (rule.kind === 'script') problem = scripts.load(rule.file);
  if (problem) report.ignore(place, `the policy "${name}", which denies because ${problem}`);
}

/** Keycloak adds `uma_authorization` only after it has read the policies, which lose it unless the file has it. */
function asSeenByPolicies(realm: Realm): Realm {
  const role = 'uma_authorization';
  const { roles, users } = realm.settings;
  if (roles.realm.some(({ name }) => name === role) || users.some(({ realmRoles }) => realmRoles.includes(role)))
    return realm;
  return { ...realm, roles: realm.roles.filter(({ clientId, name }) => clientId !== undefined || name !== role) };
}

export function importResourceServer(client: Client, position: number, context: Import): ResourceStore {
  const { report } = context;
  const realm = asSeenByPolicies(context.realm);
  const place = `clients[${position}].authorizationSettings`;
  const settings = client.settings.authorizationSettings ?? emptyAuthorizationSettings();
  const store = new ResourceStore(client.id, settings);
  importResources(store, settings, place, client, context);
  const prefix = `${report.source}: `;
  const { policies, permissions } = compilePolicies(settings.policies, {
    place: `${prefix}${place}.policies`,
    names: (policy) =>
      realmNames(realm, (kind, name) => reportMissing(policy.slice(prefix.length), kind, name, context)),
    resourceId: (reference) => (store.findById(reference) ?? store.findByName(reference, client.id))?.id,
    scopeName: (reference) => store.findScope(reference),
  });
  for (const policy of policies) checkPolicy(policy, `${place}.policies`, context);
  store.setPolicies(policies, permissions);
  return store;
}
