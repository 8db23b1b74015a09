// A shop that calls a warehouse, as itself and for its caller.
import express from 'express';

export function shopApp(keycloak, warehouseUrl) {
  const asService = keycloak.client.serviceFetch({ origins: warehouseUrl });
  const asCaller = keycloak.client.callerFetch({ origins: warehouseUrl, audience: 'warehouse' });
  const relay = async (answer, res) => res.status(answer.status).json(await answer.json());

  return express()
    .get('/stock', async (_req, res) => relay(await asService('/whoami'), res))
    .get('/deliveries', keycloak.enforcer('Deliveries'), async (req, res) =>
      relay(await asCaller('/whoami', { token: req.authorization.accessToken }), res),
    );
}

export function warehouseApp(keycloak) {
  return express().get('/whoami', keycloak.enforcer('Stock'), (req, res) => {
    const { preferred_username: user, azp: through } = req.authorization.principal.claims;
    res.json({ user, through });
  });
}
