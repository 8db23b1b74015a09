import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import express from 'express';
import { enforcer } from 'keycloak-enforcer';

/**
 * Lets the page call the API; the guard exposes its own challenge. "enable-cors" does the same, if the page's origin
 * is among the Web origins of both clients: an RPT lists the resource server's.
 */
function allowSite(req, res, next) {
  res.set({ 'access-control-allow-origin': req.app.locals.site, 'access-control-allow-headers': 'authorization' });
  if (req.method === 'OPTIONS') res.sendStatus(204);
  else next();
}

/** An API that answers a missing permission with a UMA ticket. Set `locals.site` to the page's origin. */
export function createApi(config = new URL('keycloak.json', import.meta.url)) {
  const app = express();
  app.locals.guard = enforcer({ config });
  app.use(allowSite, app.locals.guard);
  app.get('/orders', (_req, res) => res.json(['Boots', 'Sandals']));
  app.get('/documents/:id', (req, res) => res.json({ document: req.params.id }));
  return app;
}

/** The page, which is served from another origin than the API. */
export function createSite(api, { authServerUrl, realm }) {
  const app = express();
  app.get('/settings.json', (_req, res) =>
    res.json({ api, keycloak: { url: authServerUrl, realm, clientId: 'shop-spa' } }),
  );
  app.use('/keycloak-js', express.static(dirname(createRequire(import.meta.url).resolve('keycloak-js'))));
  app.use(express.static(fileURLToPath(new URL('public', import.meta.url))));
  return app;
}
