import type { Reply } from '../reply.ts';
import { type AdminCall, asAdmin } from './access.ts';
import { adminEvents, clientScopeById, groupById, realmRoles, realmSettings, roleById } from './realm.ts';
import {
  associatedPolicies,
  dependentPolicies,
  policies,
  resources,
  serverSettings,
  simulate,
} from './resource-server.ts';

const SERVER = '/clients/{id}/authz/resource-server';

const reading = (handler: (call: AdminCall) => Reply) => ({ GET: asAdmin(handler) });

/** Below /admin/realms/NAME. Nothing here writes. */
export const ADMIN_ROUTES = [
  ['', reading(realmSettings)],
  ['/admin-events', reading(adminEvents)],
  ['/roles', reading(realmRoles)],
  ['/roles-by-id/{id}', reading(roleById)],
  ['/groups/{id}', reading(groupById)],
  ['/client-scopes/{id}', reading(clientScopeById)],
  [SERVER, reading(serverSettings)],
  [`${SERVER}/resource`, reading(resources)],
  [`${SERVER}/policy`, reading(policies)],
  [`${SERVER}/policy/evaluate`, { POST: asAdmin(simulate) }],
  [`${SERVER}/policy/{id}/associatedPolicies`, reading(associatedPolicies)],
  [`${SERVER}/policy/{id}/dependentPolicies`, reading(dependentPolicies)],
] as const;
