import express from 'express';
import { enforcer } from 'keycloak-enforcer';
import { startDevServer } from 'keycloak-enforcer/testing';
import request from 'supertest';
import { afterAll, test } from 'vitest';

const server = await startDevServer({ realm: new URL('../acme-realm.json', import.meta.url) });
afterAll(() => server.close());

const app = express().use(enforcer({ config: server.config }));
app.get('/orders/:id', (req, res) => res.json({ id: req.params.id }));

test('a reader sees an order, and an outsider does not', async () => {
  const [reader, outsider] = [await server.tokenFor('reader'), await server.tokenFor('outsider')];
  await request(app).get('/orders/7').auth(reader, { type: 'bearer' }).expect(200, { id: '7' });
  await request(app).get('/orders/7').auth(outsider, { type: 'bearer' }).expect(403);
  await request(app).get('/orders/7').expect(401);
});
