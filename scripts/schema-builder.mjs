// Puts the validator's schemas together in every form that keycloak.json may have.
import { lenient, ref, SHARED, toJsonSchema } from './schema-leniency.mjs';

const CLAIM_POINTS = 'claim-information-point';

const text = (description) => ({ description, type: 'string' });
const refsTo = (keys) => Object.fromEntries(keys.map((key) => [key, ref(key)]));

/** Each key of an object's schema, as a definition of its own. */
function keysOf(schema, blanks, own) {
  const members = Object.entries(toJsonSchema(schema).properties).filter(([, member]) => !member.codeOnly);
  return Object.fromEntries(members.map(([key, member]) => [key, lenient(member, blanks, true, own)]));
}

/** keycloak-connect's spellings, and the keys that other tools write. */
function otherClientKeys({ CLIENT_KEYS, splitSections }, client) {
  const describe = (key) => {
    const [meant] = Object.keys(splitSections({ [key]: 'value' }, '').client);
    if (meant === undefined) return { description: 'Written by Keycloak or for editors. It has no effect.' };
    if (meant === 'credentials')
      return { ...client['principal-attribute'], description: 'Short for "secret" in "credentials".' };
    return { ...client[meant], description: `Another spelling of "${meant}".` };
  };
  const others = CLIENT_KEYS.filter((key) => !(key in client));
  return Object.fromEntries(others.map((key) => [key, { ...describe(key), doNotSuggest: true }]));
}

/** `internals` is src/internal.ts, from the source or from the build. */
export function buildSchema(internals) {
  const { clientSchema, enforcerSchema, claimsSchema, httpSchema } = internals;
  const client = keysOf(clientSchema, [], [ref('null'), ref('empty')]);
  const { $schema, ...others } = otherClientKeys(internals, client);
  const enforcer = keysOf(enforcerSchema, [ref('null')]);
  const providers = {
    type: 'object',
    properties: { claims: lenient(toJsonSchema(claimsSchema), []), http: lenient(toJsonSchema(httpSchema), []) },
    additionalProperties: true,
  };
  enforcer[CLAIM_POINTS].anyOf[0] = providers;
  enforcer.paths.anyOf[0].items.properties[CLAIM_POINTS] = ref(CLAIM_POINTS);

  const keys = { $schema, ...refsTo(Object.keys({ ...enforcer, ...client, ...others })) };
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'keycloak.json',
    description: 'The configuration of keycloak-enforcer. Any string may hold ${env.NAME} or ${env.NAME:fallback}.',
    allowComments: true,
    allowTrailingCommas: true,
    type: 'object',
    properties: {
      'policy-enforcer': {
        description: 'Which requests need which permissions. Without this block, its keys may stand at the top.',
        anyOf: [ref('block'), ref('null')],
      },
      ...keys,
      enforcer: {
        description: 'The name of "policy-enforcer" in the old keycloak-authz.json.',
        doNotSuggest: true,
        anyOf: [ref('block'), ref('null')],
      },
      client: {
        description: 'The client, in the old keycloak-authz.json.',
        doNotSuggest: true,
        properties: {
          configurationUrl: text("The realm's discovery document, as https://host/realms/NAME/…"),
          clientId: text('The client id of this application.'),
          clientSecret: text("The client's secret."),
        },
      },
    },
    // Other adapters share the file.
    additionalProperties: true,
    definitions: {
      block: { type: 'object', properties: keys, additionalProperties: false },
      ...enforcer,
      ...client,
      ...others,
      ...SHARED,
    },
  };
}
