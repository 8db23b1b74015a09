import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { readJsonFile } from '../../config/read-file.ts';
import { asList, isObject } from '../../util/json.ts';
import { packageFile } from '../../util/package-file.ts';
import { ScriptLibrary } from '../scripts/library.ts';
import { importClientScopes, importClients, importScopeMappings, settleAuthorization } from './clients.ts';
import { reportIgnored } from './ignored.ts';
import type { Realm } from './model.ts';
import { ImportReport } from './report.ts';
import { importResourceServer } from './resource-servers.ts';
import { RoleCatalog } from './roles.ts';
import { type RealmExport, realmSchema } from './schema.ts';
import { withApplicationsAsClients, withoutNulls } from './spellings.ts';
import { importGroups, importUsers } from './users.ts';

/** The same place from src/ and from dist/. */
const EXAMPLE_REALM = packageFile('examples/acme-realm.json');

export interface LoadedRealm {
  readonly realm: Realm;
  readonly scripts: ScriptLibrary;
  readonly ignored: readonly string[];
}

const toPath = (location: string | URL): string => (location instanceof URL ? fileURLToPath(location) : location);

/** `kc.sh export --dir` puts the users of NAME-realm.json in NAME-users-0.json and so on. */
function readExport(file: string, report: ImportReport): unknown {
  const read = (path: string): unknown =>
    readJsonFile(path, (place, key) =>
      report.ignore(path === file ? place : `${path}, ${place}`, `the earlier value of "${key}", which is given twice`),
    );
  const realm = read(file);
  const prefix = /^(.+)-realm\.json$/s.exec(file)?.[1];
  if (prefix === undefined || !isObject(realm)) return realm;
  for (let page = 0; existsSync(`${prefix}-users-${page}.json`); page++) {
    const more = read(`${prefix}-users-${page}.json`);
    if (!isObject(more) || more.realm !== realm.realm)
      report.refuse(`${prefix}-users-${page}.json`, 'it is not of this realm');
    realm.users = [...asList(realm.users ?? []), ...asList(more.users ?? [])];
  }
  return realm;
}

function parse(content: unknown, report: ImportReport): RealmExport {
  // `kc.sh export --file` without `--realm` writes a list of all realms.
  const realms = Array.isArray(content) ? content.filter((realm) => realm?.realm !== 'master') : [content];
  if (realms.length !== 1)
    report.refuse('top level', `it lists ${realms.length} realms besides master. Export just one`);
  const { data, error } = realmSchema.safeParse(withApplicationsAsClients(withoutNulls(realms[0])));
  const issue = error?.issues[0];
  const problem = issue?.message.replace(/^Invalid \w+: /, '').replace(/\.$/, '');
  return data ?? report.refuse(z.core.toDotPath(issue?.path ?? []) || 'top level', problem ?? 'it is not valid');
}

function link(settings: RealmExport, scripts: ScriptLibrary, report: ImportReport): Realm {
  for (const [position, client] of settings.clients.entries()) settleAuthorization(client, position, report);
  const roles = new RoleCatalog(settings, report);
  const groups = importGroups(settings, roles, report);
  const clientScopes = importClientScopes(settings, roles, report);
  const clients = importClients(settings, clientScopes, report);
  const users = importUsers(settings, { clients, groups }, roles, report);
  importScopeMappings(settings, { clients, clientScopes }, roles);
  roles.completeAdminRoles();
  const realm: Realm = {
    name: settings.realm,
    settings,
    roles: roles.all,
    groups,
    clientScopes,
    clients,
    usersById: new Map(users.map((user) => [user.id, user])),
    usersByName: new Map(users.map((user) => [user.username, user])),
  };
  for (const client of clients.values()) {
    if (client.settings.authorizationServicesEnabled)
      client.store = importResourceServer(client, settings.clients.indexOf(client.settings), {
        realm,
        scripts,
        report,
      });
  }
  return realm;
}

/** Throws a ConfigError that names the place and the cause. */
export function loadRealm(source: string | URL | object = EXAMPLE_REALM, scriptsFolder?: string | URL): LoadedRealm {
  const file = typeof source === 'string' || source instanceof URL ? toPath(source) : undefined;
  const report = new ImportReport(file ?? 'The realm');
  const settings = parse(file === undefined ? source : readExport(file, report), report);
  const folder = scriptsFolder === undefined ? file && dirname(file) : toPath(scriptsFolder);
  const scripts = new ScriptLibrary(folder === undefined ? undefined : resolve(folder));
  reportIgnored(settings, report);
  return { realm: link(settings, scripts, report), scripts, ignored: report.ignored };
}
