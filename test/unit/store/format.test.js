// Instances of different releases share one Redis, so no fixture is ever regenerated: a new format is a new version.
import { readFileSync } from 'node:fs';
import { Keycloak } from 'keycloak-enforcer';
import { describe, expect, test } from 'vitest';
import { instanceOf } from '../../../src/instance.ts';
import {
  AnswerSlot,
  decodeEntry,
  encodeEntry,
  lastingKey,
  logKeys,
  refreshSlot,
} from '../../../src/store/redis-format.ts';
import { hashToken } from '../../../src/tokens/verified-token.ts';

const frozen = JSON.parse(readFileSync(new URL('redis-v1.json', import.meta.url), 'utf8'));
const { prefix, secret, identity, key, sealed, content } = frozen.answer;
const slot = new AnswerSlot(prefix, secret, identity);

describe('version 1', () => {
  test('has these keys', () => {
    expect([...logKeys(prefix), slot.key]).toEqual([...frozen.logKeys, key]);
  });

  test('names a tenant and a token like this', async () => {
    const keycloak = new Keycloak({}, { realm: 'acme', 'auth-server-url': 'http://127.0.0.1:1', resource: 'shop-api' });
    const { scope } = instanceOf(keycloak).selector.defaultTenant();
    await keycloak.close();
    expect({ scope, token: hashToken('header.payload.signature') }).toEqual(frozen.names);
  });

  test.each(frozen.entries)('reads and writes %s', (text) => {
    const entry = JSON.parse(text);
    expect(decodeEntry(text)).toEqual(entry);
    expect(encodeEntry(Object.fromEntries(Object.entries(entry).reverse()))).toBe(text);
  });

  test('opens a stored refresh, and a lasting logout', () => {
    const { refresh, ...lasting } = JSON.parse(
      readFileSync(new URL('redis-v1-sessions.json', import.meta.url), 'utf8'),
    );
    const place = refreshSlot(refresh.prefix, refresh.secret, refresh.identity);
    expect([place.key, place.decrypt(refresh.sealed)]).toEqual([refresh.key, refresh.content]);
    expect(lastingKey(prefix)).toBe(lasting.lastingKey);
    expect(decodeEntry(lasting.lastingLogout)).toEqual(JSON.parse(lasting.lastingLogout));
  });

  test('opens a stored answer, and one that is sealed now', () => {
    expect(slot.unseal(sealed)).toEqual(content);
    expect(slot.unseal(slot.seal(content))).toEqual(content);
    expect(slot.seal(content)).toHaveLength(sealed.length);
  });
});

test('an answer opens only for its own question and secret', () => {
  expect(new AnswerSlot(prefix, secret, `${identity} `).unseal(sealed)).toBeUndefined();
  expect(new AnswerSlot(prefix, '', identity).unseal(sealed)).toBeUndefined();
});

test('an answer that is changed or cut anywhere does not open', () => {
  const bytes = Buffer.from(sealed, 'base64url');
  for (let index = 0; index < bytes.length; index++) {
    const changed = Buffer.from(bytes);
    changed[index] ^= 1;
    expect(slot.unseal(changed.toString('base64url'))).toBeUndefined();
    expect(slot.unseal(bytes.toString('base64url', 0, index))).toBeUndefined();
  }
});

test.each([
  '',
  'null',
  '[]',
  '{"type":"grant","at":1}',
  '{"type":"invalidate"}',
  '{"type":"invalidate","at":1,"subject":5}',
  '{"type":"not-before","at":1e999,"scope":"s"}',
  '{"type":"not-before","at":1}',
  '{"type":"logout","at":1,"scope":"s","by":"realm","id":"x"}',
  '{"type":"logout","at":1,"scope":"s","by":"session"}',
])('%j is no entry', (text) => {
  expect(decodeEntry(text)).toBeUndefined();
});
