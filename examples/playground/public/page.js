import { element, renderLeg } from './render.js';

const EXAMPLES = [
  ['A grant', 'reader', 'GET', '/orders/7'],
  ['A denial', 'reader', 'DELETE', '/orders/7'],
  ['A pushed claim', 'reader', 'POST', '/transfers', '{ "amount": 250 }'],
  ['A claim that fails', 'reader', 'POST', '/transfers', '{ "amount": 5000 }'],
  ['A ticket for an RPT', 'reader', 'GET', '/documents/1'],
  ['A ticket refused', 'reader', 'GET', '/documents/2'],
  ['A public path', '', 'GET', '/health'],
  ['A path trick', '', 'GET', '/health/../orders/7'],
];

const OUTCOMES = {
  granted: 'Granted',
  denied: 'Denied',
  unauthenticated: 'Not authenticated',
  'invalid-request': 'Refused as invalid',
  unavailable: 'Could not decide',
};

const form = document.querySelector('form');
const result = document.querySelector('#result');
const summary = document.querySelector('#summary');
const legsView = document.querySelector('#legs');
let latest = 0;

function summarize(legs) {
  const { outcome, status } = legs.at(-1);
  if (legs.length === 2) return `${OUTCOMES[outcome]}: the shop gave a ticket, and Keycloak gave no RPT for it.`;
  const way = legs.length > 1 ? ', after a ticket was traded for an RPT' : '';
  const remark = outcome === 'granted' && status >= 400 ? ' The enforcer let the request through.' : '';
  return `${OUTCOMES[outcome]}: the shop answered ${status}${way}.${remark}`;
}

async function ask(wanted) {
  try {
    const headers = { 'content-type': 'application/json' };
    return await (await fetch('send', { method: 'POST', headers, body: JSON.stringify(wanted) })).json();
  } catch {
    return { error: 'The playground does not answer. Is npm start still running?' };
  }
}

form.addEventListener('submit', async (event) => {
  event.preventDefault();
  const turn = ++latest;
  result.ariaBusy = 'true';
  const { legs = [], error } = await ask(Object.fromEntries(new FormData(form)));
  if (turn !== latest) return;
  result.ariaBusy = 'false';
  summary.textContent = error ?? summarize(legs);
  summary.className = error ? 'unavailable' : legs.at(-1).outcome;
  legsView.replaceChildren(...legs.map(renderLeg));
  // On a narrow screen the result is below the form.
  summary.scrollIntoView({ block: summary.getBoundingClientRect().top > innerHeight / 2 ? 'start' : 'nearest' });
});

form.elements.body.addEventListener('keydown', ({ key, ctrlKey, metaKey }) => {
  if (key === 'Enter' && (ctrlKey || metaKey)) form.requestSubmit();
});

for (const [label, account, method, path, body = ''] of EXAMPLES) {
  const button = element('button', '', label);
  button.type = 'button';
  button.addEventListener('click', () => {
    for (const [name, value] of Object.entries({ account, method, path, body })) form.elements[name].value = value;
    form.requestSubmit();
  });
  document.querySelector('#examples').append(element('li', '', button));
}
