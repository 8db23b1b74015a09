import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { launchChromium } from '../../support/chromium.js';
import { npmStart } from '../../unit/cli/npm-start.js';

let started;
let browser;
beforeAll(async () => {
  [started, browser] = await Promise.all([npmStart(), launchChromium()]);
});
afterAll(() => Promise.all([started?.stop(), browser?.close()]));

async function open(options) {
  const page = await browser.newPage(options);
  onTestFinished(() => page.close());
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => problems.push(message.text()));
  await page.goto(started.url);
  /** Does what sends the form, and gives the summary of the result. */
  const after = async (action) => {
    await action();
    await page.locator('#result[aria-busy="false"]').waitFor();
    return page.getByRole('status').textContent();
  };
  const press = (name) => after(() => page.getByRole('button', { name, exact: true }).click());
  const votes = async () => (await page.locator('.vote').allInnerTexts()).map((text) => text.replace(/\s+/g, ' '));
  return { page, problems, after, press, votes };
}

test('each example ends as its name says', async () => {
  const { page, problems, press } = await open();
  const expected = {
    'A grant': 'Granted: the shop answered 200.',
    'A denial': 'Denied: the shop answered 403.',
    'A pushed claim': 'Granted: the shop answered 200.',
    'A claim that fails': 'Denied: the shop answered 403.',
    'A ticket for an RPT': 'Granted: the shop answered 200, after a ticket was traded for an RPT.',
    'A ticket refused': 'Denied: the shop gave a ticket, and Keycloak gave no RPT for it.',
    'A public path': 'Granted: the shop answered 200.',
    'A path trick': 'Refused as invalid: the shop answered 400.',
  };
  const found = {};
  for (const name of await page.locator('#examples button').allTextContents()) found[name] = await press(name);
  expect(found).toEqual(expected);
  expect(problems).toEqual([]);
});

test('by keyboard alone, from the rule through the claim to the policy that said no', async () => {
  const { page, after, votes } = await open();
  for (const text of ['ed', 'PO', '/transfers', '{"amount":1000}']) {
    await page.keyboard.press('Tab');
    await page.keyboard.type(text);
  }
  await page.keyboard.press('Tab');
  expect(await after(() => page.keyboard.press('Enter'))).toBe('Denied: the shop answered 403.');
  expect(await page.locator('.step .text').allTextContents()).toEqual([
    '/transfers',
    '/transfers, in the file (ENFORCING)',
    'editor, issued to shop-spa',
    'Transfers',
    'create',
    'amount = "1000"',
    'denied Transfers',
    '403 Forbidden (permission-denied)',
  ]);
  expect(await votes()).toEqual([
    'deny Transfers access permission permission, all must permit',
    'permit Role user role policy',
    'deny Amount under 1000 regex policy',
  ]);
  expect(await page.getByRole('img', { name: 'refused' }).count()).toBe(2);

  // The focus has stayed on Send, and the examples come next.
  await page.keyboard.press('Tab');
  expect(await after(() => page.keyboard.press('Space'))).toBe('Granted: the shop answered 200.');
});

test('shows the ticket, the trade with its policies, and the RPT, again and again', async () => {
  const { page, press, votes } = await open();
  for (let round = 0; round < 2; round++) {
    await press('A ticket for an RPT');
    expect(await page.locator('.leg .status').allTextContents()).toEqual(['401', '200', '200']);
    expect(await votes()).toEqual(['permit Document 1 access permission permission', 'permit Only reader user policy']);
  }
  expect(await page.locator('.leg').last().textContent()).toContain('an RPT of reader');
});

test('markup in a path or a body stays text, and nothing overflows a narrow screen', async () => {
  const { page, problems, press } = await open({ viewport: { width: 320, height: 640 } });
  const markup = `<u id=inserted>${'x'.repeat(80)}`;
  const isTidy = () => !document.querySelector('#inserted') && document.documentElement.scrollWidth <= innerWidth;

  await page.getByLabel('Path').fill(`/orders/${markup}`);
  await press('Send');
  for (const place of ['.title', '.step .text', 'pre'])
    expect(await page.locator(place).first().textContent()).toContain(markup);
  expect(await page.evaluate(isTidy)).toBe(true);

  await press('A pushed claim');
  await page.getByLabel('Body').fill(JSON.stringify({ amount: markup }));
  await press('Send');
  expect(await page.locator('#legs').textContent()).toContain(`amount = "${markup}"`);
  expect(await page.evaluate(isTidy)).toBe(true);
  const { y } = await page.getByRole('status').boundingBox();
  expect(y >= 0 && y < 640).toBe(true);
  expect(problems).toEqual([]);
});

test('says what is wrong with the input, and when the server is gone', async () => {
  const { page, press } = await open();
  await press('A grant');
  await page.getByLabel('Path').fill('orders');
  expect(await press('Send')).toBe('The path must start with /.');
  expect(await page.locator('.leg').count()).toBe(0);
  await page.context().setOffline(true);
  expect(await press('A grant')).toContain('Is npm start still running?');
});
