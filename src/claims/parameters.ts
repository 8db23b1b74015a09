// Query and form parameters. Wherever a handler's parser could see another value than the policy, the request gets 400.
import { unescape as decodeLeniently } from 'node:querystring';
import { Refusal } from '../errors.ts';
import { isObject } from '../util/json.ts';

/** Node's parser and qs drop what comes after this many. */
const MAX_PARAMETERS = 1000;

export function ambiguous(name: string, problem: string): Refusal {
  return new Refusal(400, 'ambiguous-parameter', `The parameter ${JSON.stringify(name)} ${problem}.`);
}

function refuseBrackets(key: string, name: string): void {
  if (!key.includes('[')) return;
  if (key.startsWith(`${name}[`) || key.startsWith(`[${name}]`)) throw ambiguous(name, 'is spelt with brackets');
}

/** The values of `name` in a query string or a form's text. */
export function valuesInText(text: string, name: string): string[] {
  const values: string[] = [];
  if (text === '') return values;
  const isEscaped = /[%+]/.test(text);
  const pairs = text.includes('&') ? text.split('&', MAX_PARAMETERS + 1) : [text];
  if (pairs.length > MAX_PARAMETERS) throw ambiguous(name, `is one of over ${MAX_PARAMETERS} parameters`);
  for (const written of pairs) {
    const pair = isEscaped ? written.replaceAll('+', ' ') : written;
    const end = pair.includes('=') ? pair.indexOf('=') : pair.length;
    const key = isEscaped ? decodeLeniently(pair.slice(0, end)) : pair.slice(0, end);
    refuseBrackets(key, name);
    if (key !== name) continue;
    const value = pair.slice(end + 1);
    // qs would take everything up to that bracket for the name.
    if (/(\]|%5D)=/i.test(value)) throw ambiguous(name, 'has an unescaped "=" after a bracket');
    try {
      values.push(isEscaped ? decodeURIComponent(value) : value);
    } catch {
      throw ambiguous(name, 'has a bad percent-escape');
    }
  }
  return values;
}

/** The values of `name` in a form that a body parser has read. */
export function valuesInParsed(form: unknown, name: string): string[] {
  if (!isObject(form)) return [];
  for (const key of Object.keys(form)) refuseBrackets(key, name);
  if (!Object.hasOwn(form, name)) return [];
  const value = form[name];
  if (typeof value === 'string') return [value];
  // Only brackets make an object, or a list of one.
  if (Array.isArray(value) && value.length > 1 && value.every((item) => typeof item === 'string')) return [...value];
  throw ambiguous(name, 'is spelt with brackets');
}
