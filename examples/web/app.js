import { randomBytes } from 'node:crypto';
import express from 'express';
import session from 'express-session';
import { enforcer } from 'keycloak-enforcer';
import { adminPage, deletePage, deniedPage, homePage, loginFailedPage, ordersPage } from './pages.js';

/** A server-rendered shop. Logins are kept in a session, or in cookies. Its `locals.guard` is there to be closed. */
export function createWebShop({ config = new URL('keycloak.json', import.meta.url), inCookies = false } = {}) {
  const app = express();
  const orders = new Map([
    ['1', 'Boots'],
    ['2', 'Sandals'],
  ]);

  // A real application keeps its secret across restarts, and its sessions in a store such as connect-redis.
  const secret = randomBytes(32).toString('hex');
  const store = inCookies ? undefined : new session.MemoryStore();
  if (store) app.use(session({ store, secret, resave: false, saveUninitialized: false, cookie: { sameSite: 'lax' } }));

  // It guards every path, and answers the login's callback, /logout and Keycloak's logout calls.
  const guard = enforcer({
    config,
    ...(store ? { store } : { cookies: { secret } }),
    login: { errorPath: '/login-failed', frontChannelLogout: true },
  });
  app.use(guard);

  app.get('/', (req, res) => res.send(homePage(req)));
  app.get('/orders', async (req, res) => {
    res.send(ordersPage(req, orders, await req.authorization.check('Orders:delete')));
  });
  app
    .route('/orders/:id/delete')
    .all((req, _res, next) => next(orders.has(req.params.id) ? undefined : 'route'))
    .get((req, res) => res.send(deletePage(req, orders.get(req.params.id))))
    .post((req, res) => {
      orders.delete(req.params.id);
      res.redirect(303, '/orders');
    });
  app.get('/admin', (req, res) => res.send(adminPage(req)));
  app.get('/denied', (req, res) => res.status(403).send(deniedPage(req)));
  app.get('/login-failed', (req, res) => res.status(400).send(loginFailedPage(req)));

  app.locals.guard = guard;
  return app;
}
