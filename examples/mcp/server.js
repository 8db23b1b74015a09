// Start `npm run keycloak` first. An MCP client logs in with the client id shop-spa, as reader or admin.
import { fileURLToPath } from 'node:url';
import { Keycloak } from 'keycloak-enforcer';
import { createApp } from './app.js';

const keycloak = new Keycloak({}, fileURLToPath(new URL('keycloak.json', import.meta.url)));
const port = Number(process.env.PORT ?? 3000);
createApp(keycloak).listen(port, '127.0.0.1', () => console.log(`The MCP server is at http://127.0.0.1:${port}/mcp`));
