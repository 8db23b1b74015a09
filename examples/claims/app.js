// One route for each kind of claim provider: `claims`, `http`, and a custom one.
import { once } from 'node:events';
import express from 'express';
import { enforcer } from 'keycloak-enforcer';
import { customerProvider } from './customer-provider.js';

const customers = new Map([
  ['1', { region: 'emea' }],
  ['2', { region: 'apac' }],
]);

// Stands for the outside service that the `http` provider asks.
const riskService = express()
  .get('/risk/:user', (req, res) => res.json({ score: { level: req.params.user === 'reader' ? 'low' : 'high' } }))
  .listen(0, '127.0.0.1');
await once(riskService.unref(), 'listening');
process.env.RISK_URL = `http://127.0.0.1:${riskService.address().port}`;

const app = express();
app.use(enforcer({ config: new URL('keycloak.json', import.meta.url), providers: [customerProvider(customers)] }));
app.use(express.json());
app.post('/transfers', (req, res) => res.json({ transferred: req.body.amount }));
app.get('/payouts', (_req, res) => res.json([]));
app.get('/customers/:id', (req, res) => res.json(customers.get(req.params.id)));

const server = app.listen(process.env.PORT || 3000, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`The claims example is at http://127.0.0.1:${server.address().port}`);
});
