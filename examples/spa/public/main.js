import Keycloak from 'keycloak-js';
import KeycloakAuthorization from 'keycloak-js/authz';

const settings = await (await fetch('/settings.json')).json();
const keycloak = new Keycloak(settings.keycloak);
const authorization = new KeycloakAuthorization(keycloak);

const item = (textContent) => Object.assign(document.createElement('li'), { textContent });
const log = (text) => document.querySelector('#calls').append(item(text));

function claimsOf(token) {
  const bytes = atob(token.split('.')[1].replaceAll('-', '+').replaceAll('_', '/'));
  return JSON.parse(new TextDecoder().decode(Uint8Array.from(bytes, (byte) => byte.charCodeAt(0))));
}

function showPermissions() {
  const { permissions } = claimsOf(authorization.rpt).authorization;
  const lines = permissions.map(({ rsname, scopes = [] }) => `${rsname}: ${scopes.join(', ')}`).sort();
  document.querySelector('#permissions').replaceChildren(...lines.map(item));
}

/** Keycloak adds the ticket's permission to those of the RPT that the page has already. */
function redeem(ticket) {
  return new Promise((resolve, reject) => {
    const refused = () => reject(new Error('Keycloak refused the ticket'));
    const failed = () => reject(new Error('Keycloak could not be asked'));
    authorization.authorize({ ticket, submitRequest: false }).then(resolve, refused, failed);
  });
}

async function call(path) {
  await keycloak.updateToken(30);
  if (authorization.rpt && claimsOf(authorization.rpt).exp * 1000 < Date.now() + 5000) authorization.rpt = null;
  const send = () =>
    fetch(settings.api + path, { headers: { authorization: `Bearer ${authorization.rpt ?? keycloak.token}` } });

  let response = await send();
  const ticket = /^UMA .*ticket="([^"]+)"/.exec(response.headers.get('www-authenticate'))?.[1];
  if (ticket) {
    log(`${path}: 401 with a ticket`);
    await redeem(ticket);
    showPermissions();
    response = await send();
  }
  log(`${path}: ${response.status} ${await response.text()}`);
}

const account = document.querySelector('#account');
try {
  await keycloak.init({ onLoad: 'login-required', checkLoginIframe: false });
  account.textContent = `Logged in as ${keycloak.tokenParsed.preferred_username}. The API is at ${settings.api}.`;
  for (const button of document.querySelectorAll('[data-path]')) {
    const { path } = button.dataset;
    button.addEventListener('click', () => call(path).catch((error) => log(`${path}: ${error?.message ?? 'failed'}`)));
    button.disabled = false;
  }
} catch {
  account.textContent = 'The login failed. Is Keycloak running?';
}
