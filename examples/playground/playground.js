// The playground hands out the example realm's tokens to whoever asks, so it is for `npm start` on loopback only.
import { fileURLToPath } from 'node:url';
import express from 'express';
import * as z from 'zod';
import { Journeys } from './journey.js';

const LOOPBACK_NAMES = ['127.0.0.1', 'localhost', '[::1]'];
const POLICY = "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

const wish = z.object(
  {
    account: z.enum(['', 'reader', 'editor', 'admin', 'outsider'], 'Pick one of the accounts.'),
    method: z.enum(['GET', 'POST', 'PUT', 'PATCH', 'DELETE'], 'Pick one of the methods.'),
    path: z
      .string('Give a path.')
      .trim()
      .startsWith('/', 'The path must start with /.')
      .max(1000, 'The path must have at most 1000 characters.'),
    body: z.string('The body must be text.').default(''),
  },
  'Send the request as JSON.',
);

/** A page elsewhere could have its own name resolve to this machine. */
function loopbackOnly(req, res, next) {
  if (!LOOPBACK_NAMES.includes(req.hostname))
    return res.status(403).json({ error: 'Open the playground at 127.0.0.1.' });
  res.set({ 'content-security-policy': POLICY, 'x-content-type-options': 'nosniff' });
  next();
}

function explainFailure(error, _req, res, _next) {
  if (!error.expose) console.error(error);
  res.status(error.expose ? error.status : 500).json({ error: `The request was not sent: ${error.message}` });
}

/** Middleware to put before `shop`, which `server` must be the authorization server of. */
export function createPlayground({ shop, server, traces }) {
  const journeys = new Journeys({ shop, server, traces });
  const page = express.Router();
  page.use(loopbackOnly, express.static(fileURLToPath(new URL('public', import.meta.url))));
  page.post('/send', express.json(), async (req, res) => {
    const { data, error } = wish.safeParse(req.body);
    if (error) res.status(400).json({ error: error.issues[0].message });
    else res.json({ legs: await journeys.travel(req.socket.localPort, data) });
  });
  page.use(explainFailure);

  const isBrowser = (req) => req.get('accept')?.includes('text/html');
  return express
    .Router()
    .use(journeys.record)
    .use('/playground', page)
    .get('/', (req, res, next) => (isBrowser(req) ? res.redirect('/playground/') : next()));
}
