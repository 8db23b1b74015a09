import { readFileSync } from 'node:fs';
import express from 'express';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createApi, createSite } from '../../../examples/spa/app.js';
import { createWebShop } from '../../../examples/web/app.js';
import { launchChromium, signIn } from '../../support/chromium.js';
import { listen } from '../../support/http.js';
import { startRealm } from '../../support/realm.js';
import { later } from '../../support/web-app.js';

const PATIENCE = { timeout: 30_000 };
let realm;
let chromium;

beforeAll(async () => {
  [realm, chromium] = await Promise.all([startRealm(), launchChromium()]);
});
afterAll(() => Promise.all([realm?.close(), chromium?.close()]));

function configOf(example) {
  const file = JSON.parse(readFileSync(new URL(`../../../examples/${example}/keycloak.json`, import.meta.url)));
  return { ...file, realm: realm.name, 'auth-server-url': realm.relay.url };
}

/** By the name localhost, so that the application and Keycloak are different sites, as they are in use. */
async function serve(app) {
  const { url, close } = await listen(app);
  onTestFinished(() => {
    close();
    return app.locals.guard?.close();
  });
  return url.replace('127.0.0.1', 'localhost');
}

async function newProfile() {
  const context = await chromium.newContext({ viewport: { width: 800, height: 520 } });
  onTestFinished(() => context.close());
  return context;
}

async function changeClient(settings) {
  const [client] = await realm.admin('GET', '/clients?clientId=shop-api');
  await realm.admin('PUT', `/clients/${client.id}`, { ...client, ...settings });
}

const heading = (page) => page.textContent('h1');
const look = (page, name) =>
  process.env.SCREENSHOTS && page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png` });

describe.each([
  ['a session store', false],
  ['cookies', true],
])('the server-rendered shop, with %s', (_name, inCookies) => {
  async function openShop() {
    const app = createWebShop({ config: configOf('web'), inCookies });
    const events = [];
    for (const name of ['refresh', 'logout'])
      app.locals.guard.keycloak.on(name, ({ kind }) => events.push(kind ?? name));
    return { url: await serve(app), profile: await newProfile(), events };
  }

  test('a customer logs in from two tabs, may not delete or administer, is refreshed, and logs out', async () => {
    const { url, profile, events } = await openShop();
    const [page, other] = [await profile.newPage(), await profile.newPage()];
    await page.goto(`${url}/orders?tab=1`);
    await other.goto(`${url}/orders?tab=2`);
    await signIn(page, 'reader');
    await page.waitForURL(`${url}/orders?tab=1`);
    expect(await page.locator('td').allTextContents()).toEqual(['1', 'Boots', '2', 'Sandals']);
    expect(await page.getByRole('link', { name: 'Delete' }).count()).toBe(0);
    expect(await page.evaluate(() => document.cookie)).toBe('');
    // Keycloak's page notices the other tab's login, and goes on by itself.
    await other.waitForURL(`${url}/orders?tab=2`);
    expect(await other.textContent('#account')).toBe('reader');

    await page.goto(`${url}/admin`);
    expect([page.url(), await heading(page)]).toEqual([`${url}/denied`, 'Access denied']);
    await look(page, 'web-denied');
    await page.goto(`${url}/orders/1/delete`);
    expect(await heading(page)).toBe('Access denied');

    await later(875, () => page.goto(`${url}/orders`));
    await other.reload();
    expect([await heading(page), await heading(other), events]).toEqual(['Orders', 'Orders', ['refresh']]);

    await page.click('text=Log out');
    await page.waitForURL(`${url}/`);
    expect(await other.evaluate(async () => (await fetch('/orders')).status)).toBe(401);
    await other.reload();
    expect(await other.locator('#kc-login').count()).toBe(1);
  });

  test("an administrator deletes and administers, until a logout from Keycloak's side", async () => {
    const { url, profile, events } = await openShop();
    const kind = inCookies ? 'front-channel' : 'back-channel';
    await changeClient({
      frontchannelLogout: inCookies,
      attributes: {
        'frontchannel.logout.url': `${url}/k_frontchannel_logout`,
        'backchannel.logout.url': `${url.replace('localhost', '127.0.0.1')}/k_backchannel_logout`,
        'backchannel.logout.session.required': 'true',
      },
    });
    onTestFinished(() => changeClient({ frontchannelLogout: false, attributes: { 'backchannel.logout.url': '' } }));
    const page = await profile.newPage();
    await page.goto(`${url}/admin`);
    await signIn(page, 'admin');
    await page.waitForURL(`${url}/admin`);
    expect(await heading(page)).toBe('Administration');
    await page.click('text=Orders');
    await page.waitForURL(`${url}/orders`);
    await look(page, 'web-orders');
    await page.getByRole('link', { name: 'Delete' }).first().click();
    await page.getByRole('button', { name: 'Delete' }).click();
    await page.waitForURL(`${url}/orders`);
    expect(await page.locator('td').allTextContents()).toEqual(['2', 'Sandals', 'Delete']);

    const atKeycloak = await profile.newPage();
    await atKeycloak.goto(`${realm.issuer}/protocol/openid-connect/logout`);
    await atKeycloak.click('#kc-logout');
    await vi.waitFor(() => expect(events).toEqual([kind]), PATIENCE);
    await page.reload();
    expect(await page.locator('#kc-login').count()).toBe(1);
  });
});

test.each([
  ['its own CORS', false],
  ['enable-cors', true],
])('a page on another origin turns a ticket into an RPT and adds to it, for an API with %s', async (_name, builtIn) => {
  const api = createApi({ ...configOf('spa'), 'enable-cors': builtIn });
  const { guard } = api.locals;
  const site = await serve(createSite(await serve(builtIn ? express().use(guard, api) : api), guard.keycloak.config));
  api.locals.site = site;
  if (builtIn) await changeClient({ webOrigins: [site] });
  onTestFinished(guard.close);
  const page = await (await newProfile()).newPage();
  const lines = (list) => page.locator(`#${list} li`).allTextContents();
  async function press(button, count) {
    await page.getByRole('button', { name: button }).click();
    await vi.waitFor(async () => expect(await lines('calls')).toHaveLength(count), PATIENCE);
  }
  await page.goto(site);
  await signIn(page, 'reader');

  await press('Orders', 2);
  expect(await lines('permissions')).toEqual(['Orders: view']);
  await press('Document 1', 4);
  expect(await lines('permissions')).toEqual(['Document 1: view', 'Orders: view']);
  await press('Orders', 5);
  await press('Document 2', 7);
  expect(await lines('calls')).toEqual([
    '/orders: 401 with a ticket',
    '/orders: 200 ["Boots","Sandals"]',
    '/documents/1: 401 with a ticket',
    '/documents/1: 200 {"document":"1"}',
    '/orders: 200 ["Boots","Sandals"]',
    '/documents/2: 401 with a ticket',
    '/documents/2: Keycloak refused the ticket',
  ]);
  await look(page, 'spa');
});
