// Translates the part of Java's pattern syntax that can be given exactly the same meaning, and refuses the rest.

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

/** A pattern that must match the whole text, or undefined if it is invalid or its meaning could differ. */
export function translateJavaPattern(pattern: string): RegExp | undefined {
  const ignoreCase = pattern.startsWith('(?i)');
  const body = ignoreCase ? pattern.slice(4) : pattern;
  // Java folds the case of ASCII letters only. JavaScript does the same without the `u` flag, but the translation
  // needs that flag, so such a pattern is limited to ASCII and `matchesWhole` looks at the text.
  if (ignoreCase && /[^ -~]|\\[pPxu]/.test(body)) return undefined;
  let source = '';
  let inClass = false;
  for (const [token] of body.matchAll(TOKEN)) {
    if (token === '(?' && !inClass) return undefined;
    // Nested classes, intersections, and a `]` that Java reads as the first member.
    if (inClass && (token === '[' || token === '&&' || (token === ']' && /\[\^?$/.test(source)))) return undefined;
    const translated =
      (inClass ? undefined : OUTSIDE_CLASS.get(token)) ??
      (token.startsWith('\\') ? translateEscape(token, inClass) : token);
    if (translated === undefined) return undefined;
    source += translated;
    inClass = inClass ? token !== ']' : token === '[';
  }
  try {
    // Compiled alone first, so that a stray `)` cannot pair with the wrapper.
    return new RegExp(`^(?:${new RegExp(source, 'u').source})$`, ignoreCase ? 'iu' : 'u');
  } catch {
    return undefined;
  }
}

/** The two letters outside ASCII that JavaScript folds into it, and Java does not. */
const FOLDS_INTO_ASCII = /[\u017f\u212a]/g;

export function matchesWhole(pattern: RegExp, text: string): boolean {
  return pattern.test(pattern.ignoreCase ? text.replace(FOLDS_INTO_ASCII, '\ufffd') : text);
}
