// From a body's bytes and Content-Type to its text.
import { brotliDecompressSync, gunzipSync, inflateSync } from 'node:zlib';
import { Refusal } from '../errors.ts';

/** `text` is whatever else a parser may be set to read fields from; `binary` names a type that has none. */
export type Format = 'json' | 'form' | 'multipart' | 'text' | 'binary';

const DECOMPRESSORS = new Map([
  ['gzip', gunzipSync],
  ['deflate', inflateSync],
  ['br', brotliDecompressSync],
]);

const UTF_8 = /^utf-?8$/i;
const ASCII_BASED = /^(utf-?8|us-ascii|iso-8859-\d+|windows-125\d)$/i;

const utf8 = new TextDecoder('utf-8', { fatal: true });

export function bodyTooLarge(limit: number): Refusal {
  return new Refusal(413, 'body-too-large', `The body is over ${limit} bytes.`);
}

export function unsupported(): Refusal {
  return new Refusal(415, 'unsupported-body', 'The body must be JSON or a form, in UTF-8.');
}

export function formatOf(contentType: string): Format {
  if (/^\s*application\/([\w.+-]+\+)?json\s*(;|$)/i.test(contentType)) return 'json';
  if (/^\s*application\/x-www-form-urlencoded\s*(;|$)/i.test(contentType)) return 'form';
  if (/^\s*multipart\/form-data\s*(;|$)/i.test(contentType)) return 'multipart';
  const isWellFormed = /^[\w.+-]+\/[\w.+-]+\s*(;|$)/.test(contentType);
  return isWellFormed && !/^text\/|json|urlencoded|multipart/i.test(contentType) ? 'binary' : 'text';
}

function charsetsAre(accepted: RegExp, contentType: string): boolean {
  const charsets = contentType.match(/;\s*charset\s*=[^;]*/gi) ?? [];
  return charsets.every((charset) => accepted.test(charset.replace(/^[^=]*=|["\s]/g, '')));
}

export const isUtf8 = (contentType: string): boolean => charsetsAre(UTF_8, contentType);

export const isAsciiBased = (contentType: string): boolean => charsetsAre(ASCII_BASED, contentType);

export const isCoded = (coding: string | undefined): coding is string =>
  Boolean(coding) && coding?.toLowerCase() !== 'identity';

export function decompress(bytes: Buffer, coding: string | undefined, limit: number): Buffer {
  if (!isCoded(coding)) return bytes;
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

export function decode(bytes: Buffer, contentType: string): string {
  // ASCII means the same in those charsets as in UTF-8, unless a form escapes other bytes in it.
  const isAscii = (): boolean => !/[^\0-\x7f]|%[89a-f]/i.test(bytes.toString('latin1'));
  if (!isUtf8(contentType) && !(isAsciiBased(contentType) && isAscii())) throw unsupported();
  try {
    return utf8.decode(bytes);
  } catch {
    throw unsupported();
  }
}
