// Where the commands read and write, and how their text is laid out.
import type { Readable } from 'node:stream';
import { styleText } from 'node:util';
import { hideTokens } from './secrets.ts';

export interface Streams {
  readonly stdin: Readable & { readonly isTTY?: boolean };
  readonly stdout: { write(text: string): unknown; readonly isTTY?: boolean };
  readonly stderr: { write(text: string): unknown };
  readonly env: NodeJS.ProcessEnv;
}

type Style = 'bold' | 'dim' | 'red' | 'green' | 'yellow';

/** A piece of text, with its style if it has one. */
export type Span = string | readonly [Style, string];

const textOf = (span: Span): string => (typeof span === 'string' ? span : span[1]);

/** Names come from files, servers and requests: none may move the cursor or reorder a line. */
function printable(text: string): string {
  return hideTokens(text).replace(
    /[\p{Cc}\p{Bidi_Control}]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function wantsColor({ stdout, env }: Streams): boolean {
  if (env.NO_COLOR) return false;
  if (env.FORCE_COLOR !== undefined) return !['0', 'false'].includes(env.FORCE_COLOR);
  return Boolean(stdout.isTTY) && env.TERM !== 'dumb';
}

export class Terminal {
  readonly stdin: Streams['stdin'];
  readonly env: Streams['env'];
  readonly #streams: Streams;
  readonly #color: boolean;

  constructor(streams: Streams) {
    this.stdin = streams.stdin;
    this.env = streams.env;
    this.#streams = streams;
    this.#color = wantsColor(streams);
  }

  line(...spans: Span[]): void {
    const paint = (span: Span): string =>
      typeof span === 'string' || !this.#color || span[1] === ''
        ? printable(textOf(span))
        : styleText(span[0], printable(span[1]), { validateStream: false });
    this.#streams.stdout.write(`${spans.map(paint).join('').trimEnd()}\n`);
  }

  /** Text that has its own line breaks. */
  text(text: string): void {
    for (const line of text.split('\n')) this.line(line);
  }

  /** Aligns the columns. */
  table(rows: readonly (readonly Span[])[]): void {
    const widthOf = (span: Span): number => printable(textOf(span)).length;
    const widths: number[] = [];
    for (const row of rows)
      for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, widthOf(cell));
    for (const row of rows)
      this.line(...row.flatMap((cell, column) => [cell, ' '.repeat((widths[column] ?? 0) - widthOf(cell) + 2)]));
  }

  json(value: unknown): void {
    this.#streams.stdout.write(`${hideTokens(JSON.stringify(value, undefined, 2))}\n`);
  }

  /** JSON that is to be saved and read again, so nothing in it is hidden. */
  file(content: unknown): void {
    this.#streams.stdout.write(`${JSON.stringify(content, undefined, 2)}\n`);
  }

  complain(text: string): void {
    this.#streams.stderr.write(`${text.split('\n').map(printable).join('\n')}\n`);
  }
}

export const count = (number: number, noun: string): string => `${number || 'no'} ${noun}${number === 1 ? '' : 's'}`;

export function describeScopes({ scopes, match }: { scopes: readonly string[]; match: 'all' | 'any' }): string {
  return scopes.join(match === 'all' ? ' and ' : ' or ') || '(any grant)';
}
