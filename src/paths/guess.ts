// What a URI on the server that is not a pattern could plausibly be meant to cover.
import { type Pattern, parsePattern, parseSegment } from '../config/pattern.ts';

const ORIGIN = /^[a-z][a-z\d+.-]*:\/\/[^/]*/i;
/** As in `{id:\d{3}}`. The expression may hold a slash or a question mark. */
const RESTRICTED_PARAMETER = /\{[^{}:/]*:(?:[^{}]|\{[^{}]*\})*\}/g;
const ANY_SEGMENT = '{?}';

const isOdd = (segment: string): boolean => typeof parseSegment(segment) === 'string';

function repaired(uri: string): string {
  const path = uri
    .trim()
    .replace(ORIGIN, '')
    .replace(RESTRICTED_PARAMETER, (written) => (/\.[*+]/.test(written) ? '{*}' : '{:}'))
    .replace(/[?#].*/s, '');
  const segments: string[] = [];
  for (const segment of path.split('/').map((each) => each.trim()))
    if (segment === '..') segments.pop();
    else if (segment !== '' && segment !== '.') segments.push(segment);

  let last = segments.pop() ?? '';
  // A star in the last segment may well be meant to reach below it.
  if (/^\*+$/.test(last)) last = '*';
  else if ('problem' in parsePattern(`/${last}`)) last = last.includes('*') ? `${ANY_SEGMENT}/*` : ANY_SEGMENT;
  return `/${[...segments.map((segment) => (isOdd(segment) ? ANY_SEGMENT : segment)), last].join('/')}`;
}

/** None for a blank URI, which is what Keycloak's console saves for a field that is left empty. */
export function guessPatterns(uri: string): Pattern[] {
  if (uri.trim() === '') return [];
  // An application may have put a parameter's decoded value into the URI.
  const escaped = uri.replace(/[?#]| $/g, encodeURIComponent);
  return [repaired(uri), escaped]
    .map(parsePattern)
    .flatMap((each) => ('problem' in each ? [] : { ...each, source: uri }));
}
