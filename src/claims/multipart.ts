// The text fields of a multipart form. Upload parsers disagree on whatever browsers do not write, so that is refused.
import { Refusal } from '../errors.ts';
import { ambiguous, refuseOtherSpellings } from './parameters.ts';

export interface Part {
  readonly name: string;
  /** Undefined for what some parser takes for a file, or decodes further. */
  readonly text: string | undefined;
}

const BOUNDARY = /;\s*boundary=(?:"([^"\\]+)"|([^\s;"\\]+))\s*(?:;|$)/i;
const HEADERS = /^\r\n((?:[\w-]+:[^\r\n]*\r\n){1,16})\r\n/;
const FILE_NAME = String.raw`(?:; ?filename\*?=(?:"(?:[^"\\]|\\.)*"|[^\s;"]+)){0,2}`;
const DISPOSITION = new RegExp(
  String.raw`^content-disposition: ?form-data${FILE_NAME}; ?name=(?:"[^"\\]+"|[\w.-]+)${FILE_NAME}$`,
  'i',
);
const OTHER_CHARSET = /^content-type:.*charset(?!="?(?:utf-8|us-ascii|iso-8859-1)"?(?:;|$))/i;

const malformed = (): Refusal => new Refusal(400, 'invalid-body', 'The body is not a well-formed multipart form.');

function boundaryOf(contentType: string): string {
  const [, quoted, boundary = quoted] = BOUNDARY.exec(contentType) ?? [];
  if (!boundary || /boundary/i.test(contentType.replace(BOUNDARY, ';'))) throw malformed();
  return boundary;
}

function isPlainPart(part: string): boolean {
  const headers = HEADERS.exec(part)?.[1]?.split('\r\n') ?? [];
  const [disposition = '', ...others] = headers.filter((line) => /^content-disposition:/i.test(line));
  if (others.length || !DISPOSITION.test(disposition)) return false;
  const isFile = /filename="?[^"]/i.test(disposition.replace(/; ?name="[^"]*"/i, ''));
  return isFile || !headers.some((line) => OTHER_CHARSET.test(line));
}

/** Parsers skip a part that they cannot read, and not all the same ones. So the parts are checked and counted first. */
function countParts(bytes: Buffer, boundary: string): number {
  const [, ...parts] = `\r\n${bytes.toString('latin1')}`.split(`\r\n--${boundary}`);
  const isClosed = parts.pop()?.startsWith('--');
  if (!isClosed || !parts.every((part) => isPlainPart(part) && !part.includes(`--${boundary}`))) throw malformed();
  return parts.length;
}

export async function readParts(bytes: Buffer, contentType: string): Promise<Part[]> {
  const boundary = boundaryOf(contentType);
  const count = countParts(bytes, boundary);
  const parts: Part[] = [];
  if (count === 0) return parts;
  const { Busboy } = await import('@fastify/busboy');
  await new Promise<void>((resolve, reject) => {
    const fail = (): void => reject(malformed());
    const headers = { 'content-type': `multipart/form-data; boundary="${boundary}"` };
    new Busboy({ headers, limits: { fieldSize: bytes.length } })
      .on('field', (name, text, _cutName, _cutText, encoding) => {
        parts.push({ name, text: /^(7bit|8bit|binary)$/.test(encoding) ? text : undefined });
      })
      .on('file', (name, file) => {
        parts.push({ name, text: undefined });
        file.on('error', fail).resume();
      })
      .on('error', fail)
      .on('finish', resolve)
      .end(bytes);
  });
  if (parts.length !== count) throw malformed();
  return parts;
}

export function valuesInParts(parts: readonly Part[], name: string): string[] {
  const names = parts.map((part) => part.name);
  refuseOtherSpellings(names, name);
  return parts
    .filter((part) => part.name === name)
    .map(({ text }) => {
      if (text === undefined) throw ambiguous(name, 'is a file, or is encoded');
      return text;
    });
}
