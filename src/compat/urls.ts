// Keycloak's pages for browsers. keycloak-connect builds these without a call, so they are not discovered.

import { scopeOf } from '../login/settings.ts';

export interface Addressing {
  readonly realmUrl: string | undefined;
  readonly clientId: string | undefined;
  readonly scope?: string;
  readonly idpHint?: string;
}

export function loginUrl({ realmUrl, clientId = '', scope, idpHint }: Addressing, state: string, back: string): string {
  const parameters = {
    client_id: clientId,
    state,
    redirect_uri: back,
    scope: scopeOf(scope),
    response_type: 'code',
    ...(idpHint && { kc_idp_hint: idpHint }),
  };
  const query = Object.entries(parameters).map(([name, value]) => `${name}=${encodeURIComponent(value)}`);
  return `${realmUrl}/protocol/openid-connect/auth?${query.join('&')}`;
}

export function logoutUrl({ realmUrl }: Addressing, back?: string, idToken?: string): string {
  const query = back && idToken ? new URLSearchParams({ id_token_hint: idToken, post_logout_redirect_uri: back }) : '';
  return `${realmUrl}/protocol/openid-connect/logout${query && `?${query}`}`;
}
