import { expect, onTestFinished, test, vi } from 'vitest';

async function outputOf(demo) {
  const log = vi.spyOn(console, 'log').mockImplementation(() => {});
  onTestFinished(() => log.mockRestore());
  await demo();
  return log.mock.calls.flat();
}

test('documents', async () => {
  expect(await outputOf(() => import('../../../examples/documents/demo.js'))).toEqual([
    expect.stringMatching(/^author creates: 201 /),
    'author reads: 200 {"text":"The plan"}',
    'reader reads: 403',
    'reader requests access: 202',
    'reader grants: 403',
    'author lists requests: 200 ["reader"]',
    'author grants: 204',
    'reader reads: 200 {"text":"The plan"}',
    'author revokes: 204',
    'reader reads: 403',
    'author reads: 200 {"text":"The plan"}',
    'author deletes: 204',
    'author reads: 403',
  ]);
});

test('outgoing', async () => {
  expect(await outputOf(() => import('../../../examples/outgoing/demo.js'))).toEqual([
    'customer calls the warehouse: 401',
    'shop calls it as itself: {"user":"service-account-shop","through":"shop"}',
    'shop calls it for the customer: {"user":"customer","through":"shop"}',
  ]);
});

test('registration', async () => {
  expect(await outputOf(() => import('../../../examples/registration/demo.js'))).toEqual([
    'first start: Reports',
    'second start: Reports, renamed',
    'the tenant gets a token for: email profile',
    'deleted: 0 clients left, file kept: false',
  ]);
});
