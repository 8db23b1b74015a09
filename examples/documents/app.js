// Users own documents and decide who reads them. Keycloak holds the owners, the requests and the shares.
import { randomUUID } from 'node:crypto';
import express from 'express';
import { KeycloakError } from 'keycloak-enforcer';

export function documentsApp(keycloak) {
  const texts = new Map();
  const isMember = keycloak.enforcer('Documents');
  const may = (scope) => keycloak.enforcer((req) => ({ resource: req.params.id, scopes: [scope] }));
  const asUser = (req) => keycloak.client.protection.asUser(req.authorization.accessToken);
  const shareOf = ({ params }) => ({ resource: params.id, scope: 'view', requesterName: params.user });

  const app = express();

  app.post('/documents', isMember, express.text(), async (req, res) => {
    const { resources, policies } = asUser(req);
    const name = `document ${randomUUID()}`;
    const { id, owner } = await resources.create({ name, scopes: ['view', 'share'], ownerManagedAccess: true });
    // Owning grants nothing by itself.
    await policies.create({ resource: id, name: `owner of ${name}`, users: [owner] });
    texts.set(id, req.body ?? '');
    res.status(201).json({ id });
  });

  app.get('/documents/:id', may('view'), (req, res) => {
    res.json({ text: texts.get(req.params.id) });
  });

  app.post('/documents/:id/requests', isMember, async (req, res) => {
    await asUser(req).requestAccess({ resource: req.params.id, scopes: ['view'] });
    res.status(202).end();
  });

  app.get('/documents/:id/requests', may('share'), async (req, res) => {
    const waiting = [];
    for await (const request of asUser(req).shares.find({ resource: req.params.id, granted: false }))
      waiting.push(request.requesterName);
    res.json(waiting);
  });

  app.put('/documents/:id/readers/:user', may('share'), async (req, res) => {
    await asUser(req).shares.grant(shareOf(req));
    res.status(204).end();
  });

  app.delete('/documents/:id/readers/:user', may('share'), async (req, res) => {
    await asUser(req).shares.revoke(shareOf(req));
    res.status(204).end();
  });

  app.delete('/documents/:id', may('share'), async (req, res) => {
    await asUser(req).resources.delete(req.params.id);
    texts.delete(req.params.id);
    res.status(204).end();
  });

  app.use((error, _req, res, next) => {
    const isBadRequest = error.code === 'request-rejected' || error.code === 'invalid-argument';
    if (!isBadRequest && !(error instanceof KeycloakError)) return next(error);
    res.status(isBadRequest ? 400 : 502).json({ code: error.code });
  });

  return app;
}
