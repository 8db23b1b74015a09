import fc from 'fast-check';
import { expect, test } from 'vitest';
import { collect, paged } from '../../../src/client/protection-api/pages.ts';
import { fakeServer } from './support.js';

const itemsUpTo = (length) => Array.from({ length }, (_, index) => ({ id: String(index) }));

test('paging yields each item once, whichever of them the loop deletes', () =>
  fc.assert(
    fc.asyncProperty(fc.integer({ min: 0, max: 450 }), fc.integer({ min: 1, max: 200 }), async (length, every) => {
      const stored = new Set(itemsUpTo(length));
      const seen = [];
      for await (const item of paged('test', async ({ first, max }) => [...stored].slice(first).slice(0, max)))
        if (seen.push(item) % every === 0) stored.delete(item);
      expect(seen.map(({ id }) => Number(id)).sort((a, b) => a - b)).toEqual([...Array(length).keys()]);
    }),
    { examples: [99, 100, 101, 199, 450].map((length) => [length, 1]) },
  ));

test('a server that ignores the offset ends in an error, not a loop', async () => {
  await expect(collect(paged('test', async () => itemsUpTo(100)))).rejects.toMatchObject({ code: 'unexpected-answer' });
});

test.each([
  ['an id of dots', (api) => api.resources.delete('..')],
  ['an empty id', (api) => api.resources.get('')],
  ['a blank filter', (api) => api.resources.find({ owner: ' ' }).next()],
  ['an owner that is undefined', (api) => api.resources.create({ name: 'a', owner: undefined })],
  ['a filter that is undefined', (api) => api.shares.find({ resource: undefined }).next()],
  ['a misspelt filter', (api) => api.resources.find({ ownr: 'a' }).next()],
  ['a new owner', (api) => api.resources.update('a', { owner: 'b' })],
  ['an owner beside a user', (api) => api.asUser('token').resources.create({ name: 'a', owner: 'b' })],
  ['no user token', async (api) => api.asUser(undefined)],
  ['a share for nobody', (api) => api.shares.revoke({ resource: 'a' })],
  ['a policy for nobody', (api) => api.policies.create({ resource: 'a', name: 'a', users: [] })],
  ['a policy with no scopes', (api) => api.policies.create({ resource: 'a', name: 'a', users: ['a'], scopes: [] })],
  ['a claim that is no list', (api) => api.createTicket({ resource: 'a', claims: { region: 'emea' } })],
])('%s is refused before any call', async (_name, use) => {
  const { client, calls } = await fakeServer();
  await expect(use(client.protection)).rejects.toMatchObject({ code: 'invalid-argument' });
  expect(calls).toEqual([]);
});

test('a resource that got another owner than was asked for is deleted', async () => {
  const server = await fakeServer();
  const resource = { _id: 'r', name: 'a', owner: { id: 'server', name: 'api' } };
  server.respond = ({ url, method }) =>
    url.endsWith('/token') ? server.issue() : method === 'GET' ? [resource] : resource;
  await expect(server.client.protection.resources.create({ name: 'a', owner: 'reader' })).rejects.toMatchObject({
    code: 'owner-not-set',
  });
  expect(server.calls.at(-1).method).toBe('DELETE');
});

test('an answer of another shape is an error', async () => {
  const server = await fakeServer();
  server.respond = ({ url }) => (url.endsWith('/token') ? server.issue() : { _id: 'r', name: 'no owner' });
  await expect(server.client.protection.resources.get('r')).rejects.toMatchObject({ code: 'unexpected-answer' });
});

test('a registration token that a read replaces is saved, and a later format is refused', async () => {
  const server = await fakeServer();
  server.respond = () => ({ client_id: 'c', registration_access_token: 'new' });
  const saved = { version: 1, uri: `${server.url}/realms/fake/registration/c`, token: 'old' };
  const kept = [];
  await server.client.registration.restore(saved, { save: (value) => kept.push(value) });
  expect(kept).toEqual([{ ...saved, token: 'new' }]);
  await expect(server.client.registration.restore({ ...saved, version: 2 })).rejects.toThrow('of a later release');
});
