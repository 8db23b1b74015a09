// Query and form parameters. Wherever a handler's parser could see another value than the policy, the request gets 400.
import { unescape as decodeLeniently } from 'node:querystring';
import { Refusal } from '../errors.ts';
import { asList, isObject, isScalar, valueAt } from '../util/json.ts';
import type { RequestFacts } from './request-facts.ts';

/** Node's parser and qs drop what comes after this many. */
const MAX_PARAMETERS = 1000;

export function ambiguous(name: string, problem: string): Refusal {
  return new Refusal(400, 'ambiguous-parameter', `The parameter ${JSON.stringify(name)} ${problem}.`);
}

/** Where qs puts a name: `a[b]` and `[a][b]` both lead to a, then b. */
const stepsOf = (name: string): string[] => name.split(/[[\]]/).filter(Boolean);

/** qs closes the gaps in a list, so any index can become any other. */
const unindexedStepsOf = (name: string): string[] => stepsOf(name).filter((step, at) => !at || !/^\d+$/.test(step));

/** Whether some parser would put the value of `key` at `name`, or inside it. */
function reaches(key: string, name: string, split: (name: string) => string[]): boolean {
  // URLSearchParams drops a question mark at the start.
  if (!key.includes('[') && !name.includes('[')) return key[0] === '?' && key.slice(1) === name;
  const steps = split(key);
  return split(name).every((step, at) => step === steps[at]);
}

export const mayMean = (key: string, name: string): boolean => key === name || reaches(key, name, unindexedStepsOf);

export function refuseOtherSpellings(keys: readonly string[], name: string): void {
  const split = keys.includes(name) ? stepsOf : unindexedStepsOf;
  if (keys.some((key) => key !== name && reaches(key, name, split)))
    throw ambiguous(name, 'is spelt with brackets, or in another way that only some parsers read');
}

const isEscaped = (text: string): boolean => text.includes('%') || text.includes('+');

/** The decoded name in `name=value`. */
export function keyOf(pair: string): string {
  const end = pair.indexOf('=');
  const key = end < 0 ? pair : pair.slice(0, end);
  return isEscaped(key) ? decodeLeniently(key.replaceAll('+', ' ')) : key;
}

function valueIn(pair: string, name: string): string {
  const start = pair.indexOf('=') + 1;
  const value = start ? pair.slice(start) : '';
  // qs would take everything up to that bracket for the name.
  if (value.includes('=') && /(\]|%5D)=/i.test(value)) throw ambiguous(name, 'has an unescaped "=" after a bracket');
  try {
    return isEscaped(value) ? decodeURIComponent(value.replaceAll('+', ' ')) : value;
  } catch {
    throw ambiguous(name, 'has a bad percent-escape');
  }
}

/** The values of `name` in a query string or a form's text. */
export function valuesInText(text: string, name: string): string[] {
  if (text === '') return [];
  const pairs = text.includes('&') ? text.split('&', MAX_PARAMETERS + 1) : [text];
  if (pairs.length > MAX_PARAMETERS) throw ambiguous(name, `is one of over ${MAX_PARAMETERS} parameters`);
  const values: string[] = [];
  const others: string[] = [];
  for (const pair of pairs) {
    const key = keyOf(pair);
    if (key === name) values.push(valueIn(pair, name));
    else others.push(key);
  }
  if (others.length) refuseOtherSpellings(values.length ? [name, ...others] : others, name);
  return values;
}

/** What a parser has made of `name`, whether or not it reads brackets. */
function memberOf(parsed: unknown, name: string): unknown {
  return valueAt(parsed, [name]) ?? (name.includes('[') ? valueAt(parsed, stepsOf(name)) : undefined) ?? undefined;
}

/** The values of `name` in a JSON document. */
export function valuesInJson(document: unknown, name: string): string[] {
  const values = asList(memberOf(document, name) ?? []);
  if (!values.every(isScalar)) throw ambiguous(name, 'is neither text nor a list of texts');
  return values.map(String);
}

/** The values of `name` in a form that a body parser has read. */
export function valuesInParsed(form: unknown, name: string): string[] {
  if (!isObject(form)) return [];
  refuseOtherSpellings(Object.keys(form), name);
  const value = memberOf(form, name);
  // Only brackets make a list of one.
  if (Array.isArray(value) && value.length < 2 && !name.endsWith('[]')) throw ambiguous(name, 'is spelt with brackets');
  return valuesInJson(form, name);
}

/** The values of `name` in the query. Those that the host has parsed outlast a rewrite, so they come first. */
export function valuesInQuery({ query, parsedQuery }: RequestFacts, name: string): string[] {
  const written = valuesInText(query, name);
  if (parsedQuery === undefined) return written;
  const kept = memberOf(parsedQuery, name);
  if (kept === undefined || (written.length === 1 && kept === written[0])) return written;
  // A validator may have made a date or the like of it.
  return written.length && !asList(kept).every(isScalar) ? written : valuesInJson(parsedQuery, name);
}
