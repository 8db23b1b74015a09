// zod describes a value as it is after the validator's conversions. An editor sees it before them.
import * as z from 'zod';

export const ref = (name) => ({ $ref: `#/definitions/${name}` });

const inAnyCase = (words) => {
  const spell = (word) => word.replace(/[a-z]/gi, (letter) => `[${letter.toUpperCase()}${letter.toLowerCase()}]`);
  return `^\\s*(${words.map(spell).join('|')})\\s*$`;
};

// `doNotSuggest` keeps a form that is merely accepted out of an editor's completions.
export const SHARED = {
  variable: { type: 'string', pattern: '\\$\\{env\\.[^}:]+(:[^}]*)?\\}' },
  null: { type: 'null', doNotSuggest: true },
  empty: { type: 'string', maxLength: 0, doNotSuggest: true },
  booleanText: { type: 'string', pattern: inAnyCase(['true', 'false']) },
  integerText: { type: 'string', pattern: '^\\s*-?\\d+\\s*$' },
};

/** By its shape only, since each version of Node knows other methods. */
const HTTP_METHOD = {
  type: 'string',
  pattern: '^\\s*[A-Za-z][A-Za-z-]*\\s*$',
  examples: ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'],
};

/** Finds out what a schema converts by trying it, so that the validator needs no annotations. */
function mark({ zodSchema, jsonSchema }) {
  const { def } = zodSchema._zod;
  if (def.type === 'custom') jsonSchema.codeOnly = true;
  if (def.type === 'default' && typeof def.defaultValue !== 'object') jsonSchema.default = def.defaultValue;
  const convert = def.type === 'pipe' && def.in._zod.def.transform;
  if (!convert) return;
  const fromText = convert('a');
  jsonSchema.takes = {
    ...jsonSchema.takes,
    text: convert(' a ') === 'a' || fromText === 'A',
    method: fromText === 'A',
    single: Array.isArray(fromText),
    shorthand: fromText?.constructor === Object && Object.keys(fromText)[0],
    object: convert({}) === true || jsonSchema.takes?.object,
    blanks: Object.keys(Object(convert({ a: '' }))).length === 0 && convert({}) !== true,
  };
  jsonSchema.takes.text ||= jsonSchema.takes.object;
}

/** The forms of one value. `blanks` are what may stand for "not given" among an object's members. */
function formsOf({ takes = {}, codeOnly, ...node }, blanks) {
  if (codeOnly) return [];
  if (node.anyOf) return node.anyOf.flatMap((form) => formsOf(form, blanks));
  if (node.type === 'array') {
    const item = formsOf(node.items ?? {}, blanks);
    return [{ ...node, items: oneOf(item) }, ...(takes.single ? item : [])];
  }
  if (node.type === 'object') {
    const object = objectOf(node, takes.blanks ? [ref('null'), ref('empty')] : blanks);
    return [object, ...(takes.shorthand ? formsOf(node.properties[takes.shorthand], blanks) : [])];
  }
  if (node.enum)
    return [node, ...(takes.text ? [{ type: 'string', pattern: inAnyCase(node.enum) }] : []), ref('variable')];
  if (node.type === 'boolean' && takes.text)
    return [node, ...(takes.object ? [{ type: 'object' }] : []), ref('booleanText'), ref('variable')];
  if (node.type === 'integer' && takes.text) return [node, ref('integerText'), ref('variable')];
  if (takes.method) return [HTTP_METHOD, ref('variable')];
  // Not every editor's regular expressions know Unicode properties.
  if (node.pattern) node.pattern = node.pattern.replace('\\p{Cc}', '\\x00-\\x1f').replace('\\P{Cc}', '[^\\x00-\\x1f]');
  return node.pattern || node.allOf || node.minLength > 1 ? [node, ref('variable')] : [node];
}

function objectOf({ propertyNames: _, ...node }, blanks) {
  const members = Object.entries(node.properties ?? {}).filter(([, member]) => !member.codeOnly);
  const memberOf = ([key, member]) => [key, lenient(member, blanks, !node.required?.includes(key))];
  const others = node.additionalProperties;
  return {
    ...node,
    ...(node.properties && { properties: Object.fromEntries(members.map(memberOf)) }),
    ...(others && { additionalProperties: Object.keys(others).length ? lenient(others, blanks, false) : true }),
  };
}

function oneOf(forms) {
  const unique = [...new Map(forms.map((form) => [JSON.stringify(form), form])).values()];
  return unique.length === 1 ? unique[0] : { anyOf: unique };
}

/** `own` are the blanks that the value itself may be; by default those of its members. */
export function lenient({ description, default: fallback, ...node }, blanks, optional, own = blanks) {
  const forms = formsOf(node, blanks);
  const stated = fallback !== undefined && typeof fallback !== 'object';
  return {
    ...(description && { description: stated ? `${description} Default: ${fallback}.` : description }),
    ...(stated && { default: fallback }),
    ...oneOf([...forms, ...(optional ? own : [])]),
  };
}

export function toJsonSchema(schema) {
  const options = { target: 'draft-7', io: 'input', unrepresentable: 'any', override: mark };
  const { $schema: _, ...converted } = z.toJSONSchema(schema, options);
  return converted;
}
