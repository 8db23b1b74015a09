import express from 'express';
import { enforcer } from 'keycloak-enforcer';

/** The shop API over the acme realm. Its `locals.enforcers` are there to be listened to and closed. */
export function createShop() {
  const app = express();

  // Documents answer a missing permission with a UMA ticket; the rest of the shop asks Keycloak itself.
  const tickets = enforcer({ config: new URL('uma.json', import.meta.url) });
  app.get('/documents/:id', tickets, (req, res) => res.json({ document: req.params.id }));

  const guard = enforcer({ config: new URL('keycloak.json', import.meta.url) });
  app.use(guard, express.json());
  app.get('/health', (_req, res) => res.json({ status: 'up' }));
  app.get('/catalog', (_req, res) => res.json(['boots', 'sandals']));
  app.get('/orders/:id', (req, res) => res.json({ order: req.params.id, for: req.authorization.principal.name }));
  app.post('/orders/:id', (req, res) => res.json({ saved: req.params.id }));
  app.delete('/orders/:id', (req, res) => res.json({ deleted: req.params.id }));
  app.post('/transfers', (req, res) => res.json({ transferred: req.body.amount }));

  app.locals.enforcers = [guard, tickets];
  return app;
}
