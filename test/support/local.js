// Realms and instances for the tests of local evaluation.
import { watchedKeycloak } from './shop.js';

/** Lets a client's service account read its policies. `more` are further roles of realm-management. */
export function withRights(realm, more = [], clientId = 'shop-api') {
  const username = `service-account-${clientId}`;
  const clientRoles = {
    'realm-management': ['view-authorization', 'view-realm', ...more],
    [clientId]: ['uma_protection'],
  };
  realm.users.push({ username, enabled: true, serviceAccountClientId: clientId, clientRoles });
  return realm;
}

export const localConfig = (realm, settings, more) =>
  realm.config({ 'policy-enforcer': { 'local-evaluation': { mode: 'on', ...settings }, ...more } });

/** An instance that has synced, and is closed when the test ends. */
export async function startLocal(realm, settings, more) {
  const watched = watchedKeycloak(localConfig(realm, settings, more));
  await watched.keycloak.ready();
  return watched;
}
