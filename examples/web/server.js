// The server-rendered shop, on a Keycloak that is running already, such as that of `npm run keycloak`.
// With --cookies, it keeps logins in cookies instead of a session store.
import { createWebShop } from './app.js';

const app = createWebShop({ inCookies: process.argv.includes('--cookies') });
const server = app.listen(process.env.PORT || 3000, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`The shop is at http://127.0.0.1:${server.address().port}`);
});
