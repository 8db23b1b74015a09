import { afterAll, beforeAll, expect, test } from 'vitest';
import { acmeRealm, startRealm, UMA_GRANT } from '../../support/realm.js';
import { guard, SHOP_API } from '../../support/wire-realm.js';

// A pattern, a text that Java matches in whole, and one that it does not. Most differ in plain JavaScript.
const JAVA_PATTERNS = [
  ['a|ab', 'ab', 'abc'],
  ['a.c', 'a😀c', 'a\u0085c'],
  ['a\\sb', 'a\tb', 'a\u00a0b'],
  ['a\\Sb', 'a\u00a0b', 'a b'],
  ['[\\s,]+', ' ,', '\u2003'],
  ['(?i)risk', 'RISK', 'ris\u212a'],
  ['\\Qa.b\\E+', 'a.bb', 'axb'],
  ['\\p{Alpha}\\p{Digit}', 'a1', 'é1'],
  ['\\p{Lu}+', 'ÉA', 'é'],
  ['\\Aa\\z', 'a', 'a\n'],
  ['a$\\n', 'a\n', 'a'],
  ['\\@\\-\\_]}', '@-_]}', '@'],
  ['[\\w.-]+@acme\\.example', 'a.b-c@acme.example', 'a@acmeXexample'],
  ['(?!admin)(?<name>\\w{2,5})', 'user', 'admin'],
  ['[^\\]]\\x41\\u0042', 'xAB', ']AB'],
];

let realm;
let token;
beforeAll(async () => {
  const representation = acmeRealm();
  for (const [position, [pattern]] of JAVA_PATTERNS.entries())
    guard(representation, `pattern ${position}`, 'regex', {
      targetClaim: 'text',
      pattern,
      targetContextAttributes: true,
    });
  realm = await startRealm(representation);
  token = await realm.token('reader');
});
afterAll(() => realm?.close());

test.each(JAVA_PATTERNS)('a regex policy reads %s as Java does', async (pattern, ...texts) => {
  const ask = (text) =>
    realm.grant({
      grant_type: UMA_GRANT,
      ...SHOP_API,
      audience: 'shop-api',
      subject_token: token,
      response_mode: 'decision',
      permission: `pattern ${JAVA_PATTERNS.findIndex(([each]) => each === pattern)}`,
      claim_token: Buffer.from(JSON.stringify({ text: [text] })).toString('base64'),
      claim_token_format: 'urn:ietf:params:oauth:token-type:jwt',
    });
  expect((await Promise.all(texts.map(ask))).map(({ status }) => status)).toEqual([200, 403]);
});
