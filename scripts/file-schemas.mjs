// The JSON Schemas of authorization.json and access.json, from their validators.
import * as z from 'zod';

const HEADING = { $schema: 'http://json-schema.org/draft-07/schema#', allowComments: true, allowTrailingCommas: true };

/** The validators also read a name in place of `{ "name": … }`, one value in place of a list, and a scalar as text. */
function loosen({ zodSchema, jsonSchema }) {
  const { def } = zodSchema._zod;
  const convert = def.type === 'pipe' && def.in._zod.def.transform;
  if (!convert || jsonSchema.anyOf) return;
  const { description, ...strict } = jsonSchema;
  const fromText = convert('1');
  const others = [];
  if (typeof fromText === 'object' || typeof fromText === 'number') others.push({ type: 'string', doNotSuggest: true });
  else if (convert(1) === '1') others.push({ type: ['number', 'boolean'], doNotSuggest: true });
  else if (convert('true') === true) others.push({ enum: ['true', 'false'], doNotSuggest: true });
  if (others.length === 0) return;
  for (const key of Object.keys(strict)) delete jsonSchema[key];
  jsonSchema.anyOf = [strict, ...others];
}

function convert(schema, title, description) {
  const { $schema: _, ...converted } = z.toJSONSchema(schema, { target: 'draft-7', io: 'input', override: loosen });
  return { ...HEADING, title, description, ...converted };
}

/** `internals` is src/internal.ts, from the source or from the build. */
export function buildFileSchemas({ settingsSchema, tableSchema, CONFIG_KEYS }) {
  const authorization = convert(
    settingsSchema,
    'authorization.json',
    "A resource server's settings, as Keycloak exports them.",
  );
  const policy = authorization.properties.policies.items;
  policy.properties.type.examples = [...CONFIG_KEYS.keys()];
  policy.allOf = [...CONFIG_KEYS].map(([type, keys]) => ({
    if: { properties: { type: { const: type } } },
    // biome-ignore lint/suspicious/noThenProperty: it is JSON Schema's keyword.
    then: {
      properties: {
        config: {
          properties: Object.fromEntries(keys.map((key) => [key, {}])),
          additionalProperties: { enum: ['', '[]'] },
        },
      },
    },
  }));
  return {
    'authorization.schema.json': authorization,
    'access.schema.json': convert(tableSchema, 'access.json', 'The cases that "keycloak-enforcer test" runs.'),
  };
}
