import { DPOP_ALGORITHMS } from '../../tokens/bound/binding.ts';
import type { Call } from '../call.ts';
import { ok, type Reply } from '../reply.ts';
import { GRANT_TYPES } from './token-endpoint.ts';

/** These documents are public, so any page may read them. */
function published(call: Call, document: object): Reply {
  call.originAllowed = true;
  return ok(document);
}

function sharedMetadata({ issuer, realm }: Call): object {
  const base = `${issuer}/protocol/openid-connect`;
  return {
    issuer,
    authorization_endpoint: `${base}/auth`,
    token_endpoint: `${base}/token`,
    introspection_endpoint: `${base}/token/introspect`,
    end_session_endpoint: `${base}/logout`,
    jwks_uri: `${base}/certs`,
    grant_types_supported: GRANT_TYPES,
    response_types_supported: ['code'],
    response_modes_supported: ['query', 'fragment'],
    token_endpoint_auth_methods_supported: ['client_secret_basic', 'client_secret_post'],
    scopes_supported: ['openid', ...realm.clientScopes.map(({ name }) => name)],
  };
}

export function openidConfiguration(call: Call): Reply {
  return published(call, {
    ...sharedMetadata(call),
    userinfo_endpoint: `${call.issuer}/protocol/openid-connect/userinfo`,
    revocation_endpoint: `${call.issuer}/protocol/openid-connect/revoke`,
    subject_types_supported: ['public'],
    id_token_signing_alg_values_supported: ['RS256'],
    code_challenge_methods_supported: ['plain', 'S256'],
    dpop_signing_alg_values_supported: DPOP_ALGORITHMS,
    prompt_values_supported: ['none', 'login'],
    authorization_response_iss_parameter_supported: true,
  });
}

export function umaConfiguration(call: Call): Reply {
  const base = `${call.issuer}/authz/protection`;
  return published(call, {
    ...sharedMetadata(call),
    resource_registration_endpoint: `${base}/resource_set`,
    permission_endpoint: `${base}/permission`,
    policy_endpoint: `${base}/uma-policy`,
  });
}

export const certificates = (call: Call): Reply => published(call, { keys: [call.keys.jwk] });

export function realmInfo(call: Call): Reply {
  return published(call, {
    realm: call.realm.name,
    public_key: call.keys.publicKey,
    'token-service': `${call.issuer}/protocol/openid-connect`,
    'account-service': `${call.issuer}/account`,
    'tokens-not-before': call.realm.settings.notBefore,
  });
}
