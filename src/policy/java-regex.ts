// Translates the part of Java's pattern syntax that can be given exactly the same meaning, and refuses the rest.
import { RE2JS } from 're2js';

const LINE_ENDS = String.raw`\n\r\u0085\u2028\u2029`;
const SPACES = String.raw` \t\n\x0B\f\r`;
const POSIX_CLASSES = new Map([
  ['Lower', 'a-z'],
  ['Upper', 'A-Z'],
  ['Alpha', 'a-zA-Z'],
  ['Digit', '0-9'],
  ['Alnum', 'a-zA-Z0-9'],
  ['XDigit', '0-9a-fA-F'],
  ['Space', SPACES],
]);
const OUTSIDE_CLASS = new Map([
  ['.', `[^${LINE_ENDS}]`],
  ['$', String.raw`(?=(?:\r\n|[${LINE_ENDS}])?$)`],
  [']', '\\]'],
  ['}', '\\}'],
  ['\\S', `[^${SPACES}]`],
  ['\\A', '^'],
  ['\\z', '$'],
]);
const TOKEN =
  /\\Q.*?(?:\\E|$)|\\[pP]\{\w+\}|\\x[\da-fA-F]{2}|\\u[\da-fA-F]{4}|\\.|\{\d+(?:,\d*)?\}|\(\?(?:[:=!]|<[=!]|<[a-zA-Z]\w*>)?|&&|./gsu;

const literal = (text: string): string =>
  [...text].map((character) => `\\u{${character.codePointAt(0)?.toString(16)}}`).join('');

function translateEscape(token: string, inClass: boolean): string | undefined {
  if (token.startsWith('\\Q')) return literal(token.slice(2).replace(/\\E$/, ''));
  if (/^\\(?:[dDwWtnrf]|[xu][\da-fA-F]+|[pP]\{[LMNPSZ][a-z]?\})$/.test(token)) return token;
  const members = token === '\\s' ? SPACES : POSIX_CLASSES.get(/^\\p\{(\w+)\}$/.exec(token)?.[1] ?? '');
  if (members) return inClass ? members : `[${members}]`;
  return /^\\[^a-zA-Z\d]/.test(token) ? literal(token.slice(1)) : undefined;
}

const isSet = (token: string): boolean => /^\\[dDwWspP]/.test(token);

/** In JavaScript's syntax, for the `u` flag. */
function translate(body: string): string | undefined {
  const tokens = body.match(TOKEN) ?? [];
  let source = '';
  let inClass = false;
  let depth = 0;
  for (const [position, token] of tokens.entries()) {
    const [before = '', after = '|'] = [tokens[position - 1], tokens[position + 1]];
    let translated = token.startsWith('\\') ? translateEscape(token, inClass) : token;
    if (inClass) {
      // Nested classes, intersections, a `]` that Java reads as the first member, and a range that ends in a set.
      if (token === '[' || token === '&&' || (token === ']' && /\[\^?$/.test(source))) return undefined;
      if (isSet(token) && /(?<!\[\^?)-$/.test(source)) return undefined;
      if (token === '-' && isSet(before)) translated = literal(token);
    } else {
      if (token === '(?') return undefined;
      depth += Number(token.startsWith('(')) - Number(token === ')');
      // Where the whole text must have been matched, no line end can follow.
      const isLast = token === '$' && depth === 0 && after === '|';
      if (!isLast) translated = OUTSIDE_CLASS.get(token) ?? translated;
    }
    if (translated === undefined) return undefined;
    source += translated;
    inClass = inClass ? token !== ']' : token === '[';
  }
  return source;
}

/** What RE2 takes, but not as Java does: a count with a leading zero, half a surrogate pair, a counted anchor. */
const DIFFERS_IN_RE2 = /(?<!\\u)\{(?:\d+,)?0\d|\\u\{?d[89a-f][\da-f]{2}|\(.*(?:(?<!\[)\^|\$).*\)\{/is;

/** Undefined for what only a backtracking engine can run, such as a look-ahead. */
function compileLinear(source: string, ignoreCase: boolean): RE2JS | undefined {
  if (DIFFERS_IN_RE2.test(source)) return undefined;
  const spelt = source.replace(/\\u(?:\{(\w+)\}|(\w{4}))/g, '\\x{$1$2}');
  try {
    return RE2JS.compile(spelt, ignoreCase ? RE2JS.CASE_INSENSITIVE : 0);
  } catch {
    return undefined;
  }
}

/** The two letters outside ASCII that JavaScript and RE2 fold into it, and Java does not. */
const FOLDS_INTO_ASCII = /[\u017f\u212a]/g;
/** Characters of text times instructions of the pattern: a few milliseconds at worst. */
const MAX_STEPS = 100_000;
/** Java recurses for each repetition of a group, and a long text overflows its stack. */
const LONGEST_FOR_REPEATED_GROUP = 256;

/** A pattern that must match the whole text. */
export class JavaPattern {
  readonly #backtracking: RegExp;
  readonly #linear: RE2JS | undefined;
  readonly #longestText: number;
  readonly #usesCategories: boolean;

  /** Throws if `source` is not valid. */
  constructor(source: string, ignoreCase: boolean) {
    // Compiled alone first, so that a stray `)` cannot pair with the wrapper.
    this.#backtracking = new RegExp(`^(?:${new RegExp(source, 'u').source})$`, ignoreCase ? 'iu' : 'u');
    this.#linear = compileLinear(source, ignoreCase);
    const longest = /\)[*+{]/.test(source) ? LONGEST_FOR_REPEATED_GROUP : Infinity;
    this.#longestText = Math.min(longest, MAX_STEPS / (this.#linear?.programSize() ?? 1));
    this.#usesCategories = /\\p/i.test(source);
  }

  get isLinear(): boolean {
    return this.#linear !== undefined;
  }

  /** For the embedded server, which has nobody to leave a pattern to. */
  matches(text: string): boolean {
    const folded = this.#backtracking.ignoreCase ? text.replace(FOLDS_INTO_ASCII, '\ufffd') : text;
    return this.#linear ? this.#linear.testExact(folded) : this.#backtracking.test(folded);
  }

  /** What Java would say, or undefined if that cannot be told for certain in a short time. */
  foretell(text: string): boolean | undefined {
    if (!this.#linear || text.length > this.#longestText || !text.isWellFormed()) return undefined;
    // Beyond Latin, a character's category depends on the version of Unicode.
    return this.#usesCategories && /[\u0250-\uffff]/.test(text) ? undefined : this.matches(text);
  }
}

/** Undefined if the pattern is invalid, or its meaning could differ. */
export function translateJavaPattern(pattern: string): JavaPattern | undefined {
  const ignoreCase = pattern.startsWith('(?i)');
  const body = ignoreCase ? pattern.slice(4) : pattern;
  // Java folds the case of ASCII letters only, so such a pattern is limited to ASCII and `matches` looks at the text.
  if (ignoreCase && /[^ -~]|\\[pPxu]/.test(body)) return undefined;
  const source = translate(body);
  try {
    return source === undefined ? undefined : new JavaPattern(source, ignoreCase);
  } catch {
    return undefined;
  }
}
