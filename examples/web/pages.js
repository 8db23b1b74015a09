const escapeHtml = (text) => String(text).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

const STYLE = `
:root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif }
body { max-width: 40rem; margin: 2rem auto; padding: 0 1rem }
nav { display: flex; flex-wrap: wrap; gap: 1rem; padding-bottom: .75rem; border-bottom: 1px solid #8886 }
nav span { margin-left: auto }
table { width: 100%; border-collapse: collapse }
th, td { padding: .5rem 0; border-bottom: 1px solid #8884; text-align: left }
button { font: inherit; padding: .3rem .9rem }`;

function page({ authorization: { principal } }, title, content) {
  const account = principal
    ? `<span id="account">${escapeHtml(principal.name)}</span><a href="/logout">Log out</a>`
    : '<span><a href="/orders">Log in</a></span>';
  return `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escapeHtml(title)}</title><link rel="icon" href="data:,"><style>${STYLE}</style>
<nav><a href="/">Acme shop</a><a href="/orders">Orders</a><a href="/admin">Administration</a>${account}</nav>
<main><h1>${escapeHtml(title)}</h1>${content}</main></html>`;
}

export const homePage = (req) =>
  page(
    req,
    'Welcome',
    '<p>Log in as <b>reader</b>, who is a customer, or as <b>admin</b>. Each password is the name.</p>',
  );

export function ordersPage(req, orders, mayDelete) {
  const action = (id) => (mayDelete ? `<td><a href="/orders/${id}/delete">Delete</a></td>` : '');
  const rows = [...orders].map(([id, item]) => `<tr><td>${id}</td><td>${escapeHtml(item)}</td>${action(id)}</tr>`);
  const head = `<tr><th>Order</th><th>Item</th>${mayDelete ? '<th>Action</th>' : ''}</tr>`;
  return page(req, 'Orders', rows.length ? `<table>${head}${rows.join('')}</table>` : '<p>There are no orders.</p>');
}

export const deletePage = (req, item) =>
  page(req, 'Delete an order', `<form method="post"><p>${escapeHtml(item)}</p><button>Delete</button></form>`);

export const adminPage = (req) => page(req, 'Administration', '<p>Only an administrator sees this page.</p>');

export const deniedPage = (req) =>
  page(req, 'Access denied', '<p>Your account may not open that page. <a href="/orders">Back to the orders</a></p>');

export const loginFailedPage = (req) =>
  page(req, 'The login failed', `<p>${escapeHtml(req.query.error ?? '')}</p><p><a href="/orders">Try again</a></p>`);
