// The shop API on a Keycloak that is running already, such as that of `npm run keycloak`.
import { createShop } from './app.js';

const server = createShop().listen(process.env.PORT || 3000, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`The shop API is at http://127.0.0.1:${server.address().port}`);
});
