import { readFileSync } from 'node:fs';
import * as jsonc from 'jsonc-parser';
import { ConfigError } from '../errors.ts';

function detectEncoding(bytes: Buffer): string {
  // JSON starts with ASCII, so UTF-16 shows as a zero byte even without a byte-order mark.
  if (bytes[0] === 0xff || (bytes[0] !== 0 && bytes[1] === 0)) return 'utf-16le';
  return bytes[0] === 0xfe || bytes[0] === 0 ? 'utf-16be' : 'utf-8';
}

function place(text: string, offset: number): string {
  const lines = text.slice(0, offset).split(/\r\n|\r|\n/);
  return `line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
}

/** Reads a text file in UTF-8 or UTF-16. */
export function readTextFile(path: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    const problem = code === 'ENOENT' ? 'there is no such file' : `the file cannot be read (${code})`;
    throw new ConfigError(`${path}: ${problem}. Check the path and the working directory.`, { cause });
  }
  const encoding = detectEncoding(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (cause) {
    const lossy = new TextDecoder(encoding).decode(bytes);
    const where = place(lossy, lossy.indexOf('\uFFFD'));
    throw new ConfigError(`${path}, ${where}: this is not ${encoding.toUpperCase()} text. Save it as UTF-8.`, {
      cause,
    });
  }
}

/**
 * Reads JSON as people write it, with comments and trailing commas. An error gives the place, never the text.
 * A key that is given twice is an error too, unless `onRepeated` is there to hear of it; then the last counts.
 */
export function readJsonFile(path: string, onRepeated?: (place: string, key: string) => void): unknown {
  const text = readTextFile(path);
  const options = { allowTrailingComma: true };
  const fail = (offset: number, problem: string): never => {
    throw new ConfigError(`${path}, ${place(text, offset)}: ${problem}`);
  };
  const keys: Set<string>[] = [];
  const visitor: jsonc.JSONVisitor = {
    onObjectBegin: () => void keys.push(new Set()),
    onObjectEnd: () => void keys.pop(),
    onObjectProperty(key, offset) {
      const isRepeated = keys.at(-1)?.has(key);
      if (isRepeated && onRepeated) onRepeated(place(text, offset), key);
      else if (isRepeated) fail(offset, `"${key}" is given twice, so one would be lost. Merge them.`);
      keys.at(-1)?.add(key);
    },
    onError(code, offset) {
      const problem = jsonc.printParseErrorCode(code).replace(/\B[A-Z]/g, ' $&');
      fail(offset, `${problem.toLowerCase()}. Correct the JSON there.`);
    },
  };
  jsonc.visit(text, visitor, options);
  return jsonc.parse(text, [], options);
}
