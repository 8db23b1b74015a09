import { type ParsedUrlQueryInput, parse as parseForm, stringify as stringifyForm } from 'node:querystring';
import { brotliDecompressSync, gunzipSync, inflateSync } from 'node:zlib';
import { Refusal } from '../errors.ts';
import { parseJson, valueAt } from '../util/json.ts';
import { valuesInParsed, valuesInText } from './parameters.ts';
import type { BodyContent, RequestFacts } from './request-facts.ts';

const DECOMPRESSORS = new Map([
  ['gzip', gunzipSync],
  ['deflate', inflateSync],
  ['br', brotliDecompressSync],
]);

const UTF_8 = /^utf-?8$/i;
const ASCII_BASED = /^(us-ascii|iso-8859-\d+|windows-125\d)$/i;

const utf8 = new TextDecoder('utf-8', { fatal: true });

export function bodyTooLarge(limit: number): Refusal {
  return new Refusal(413, 'body-too-large', `The body is over ${limit} bytes.`);
}

function unsupported(): Refusal {
  return new Refusal(415, 'unsupported-body', 'The body must be JSON or a form, in UTF-8.');
}

export function formatOf(contentType = ''): 'json' | 'form' | undefined {
  if (/^\s*application\/([\w.+-]+\+)?json\s*(;|$)/i.test(contentType)) return 'json';
  return /^\s*application\/x-www-form-urlencoded\s*(;|$)/i.test(contentType) ? 'form' : undefined;
}

/** A JSON text, unless the value is nested too deeply to have one. */
export function toJson(value: unknown): string {
  try {
    return JSON.stringify(value);
  } catch (cause) {
    if (!(cause instanceof RangeError)) throw cause;
    throw new Refusal(413, 'claims-too-large', 'A value is nested too deeply.');
  }
}

function decompress(bytes: Buffer, coding: string, limit: number): Buffer {
  const undo = DECOMPRESSORS.get(coding.toLowerCase());
  if (!undo) throw unsupported();
  try {
    return undo(bytes, { maxOutputLength: limit });
  } catch (error) {
    throw error instanceof RangeError
      ? bodyTooLarge(limit)
      : new Refusal(400, 'invalid-body', 'The body cannot be decompressed.');
  }
}

/** A request's body, decoded and parsed at most once. */
export class Body {
  readonly #content: BodyContent;
  readonly #facts: RequestFacts;
  readonly #limit: number;
  readonly #format: 'json' | 'form' | undefined;
  #text: string | undefined;
  #json: unknown;

  constructor(content: BodyContent, facts: RequestFacts, limit: number) {
    this.#content = content;
    this.#facts = facts;
    this.#limit = limit;
    this.#format = formatOf(facts.header('content-type'));
  }

  text(): string | undefined {
    const content = this.#content;
    if (content.kind === 'none') return undefined;
    if (content.kind === 'bytes') this.#text ??= this.#decode(content.bytes, content.coding);
    else if (this.#format === 'form') this.#text ??= stringifyForm(content.value as ParsedUrlQueryInput);
    else this.#text ??= toJson(content.value);
    return this.#text || undefined;
  }

  /** The value under the keys of a JSON pointer. */
  valueAt(keys: readonly string[]): unknown {
    const content = this.#content;
    if (content.kind === 'none') return undefined;
    if (!this.#format) throw unsupported();
    if (content.kind === 'parsed') return this.#copyOf(content.value, keys);
    const text = this.text();
    if (text === undefined) return undefined;
    if (this.#format === 'form') {
      if (keys[0] !== undefined) valuesInText(text, keys[0]);
      return valueAt(parseForm(text), keys);
    }
    if (this.#json === undefined) {
      this.#json = parseJson(text);
      if (this.#json === undefined) throw new Refusal(400, 'invalid-body', 'The body is not valid JSON.');
      this.#facts.shareJson(this.#json);
    }
    return this.#copyOf(this.#json, keys);
  }

  /** For a form. */
  parameters(name: string): string[] {
    const content = this.#content;
    return content.kind === 'parsed' ? valuesInParsed(content.value, name) : valuesInText(this.text() ?? '', name);
  }

  /** A provider must not be able to change what the handler gets. */
  #copyOf(document: unknown, keys: readonly string[]): unknown {
    if (!this.#charsetsAre(UTF_8)) throw unsupported();
    const value = valueAt(document, keys);
    return typeof value === 'object' ? JSON.parse(toJson(value)) : value;
  }

  #charsetsAre(accepted: RegExp): boolean {
    const charsets = this.#facts.header('content-type')?.match(/;\s*charset\s*=[^;]*/gi) ?? [];
    return charsets.every((charset) => accepted.test(charset.replace(/^[^=]*=|["\s]/g, '')));
  }

  #decode(bytes: Buffer, coding: string | undefined): string {
    const plain = coding && coding.toLowerCase() !== 'identity' ? decompress(bytes, coding, this.#limit) : bytes;
    // ASCII means the same in those charsets as in UTF-8, unless a form escapes other bytes in it.
    const isAscii = (): boolean => !/[^\0-\x7f]|%[89a-f]/i.test(plain.toString('latin1'));
    if (!this.#charsetsAre(UTF_8) && !(this.#charsetsAre(ASCII_BASED) && isAscii())) throw unsupported();
    try {
      return utf8.decode(plain);
    } catch {
      throw unsupported();
    }
  }
}
