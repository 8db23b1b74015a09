import { expect, test } from 'vitest';
import { translateJavaPattern } from '../../../src/policy/java-regex.ts';

// What is translated is checked against the real server in test/suite/server/patterns.test.js.
test.each([
  'a++',
  '(?>a)',
  '(?s).',
  'a(?i)b',
  '(?i)é',
  '[a-z&&[^b]]',
  '[a[b]]',
  '[]a]',
  '[\\S]',
  '\\bword',
  '(a)\\1',
  '\\h',
  '\\v',
  '\\p{IsLatin}',
  'a)(b',
  '[a',
  'a{',
  '\\',
])('%s is refused, not guessed at', (pattern) => {
  expect(translateJavaPattern(pattern)).toBeUndefined();
});
