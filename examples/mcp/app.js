// An MCP server whose tools are guarded by Keycloak permissions.
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import express from 'express';
import { z } from 'zod';

const TOOLS = [
  {
    name: 'view_order',
    permission: 'Orders:view',
    description: 'Shows an order.',
    run: (id) => `Order ${id} is open.`,
  },
  {
    name: 'delete_order',
    permission: 'Orders:delete',
    description: 'Deletes an order.',
    run: (id) => `Order ${id} is deleted.`,
  },
];

/** It has only the tools that the caller may use, so the others can neither be listed nor called. */
async function serverFor(authorization) {
  const granted = await authorization.filter(TOOLS.map(({ permission }) => permission));
  const server = new McpServer({ name: 'orders', version: '1.0.0' });
  for (const { name, permission, description, run } of TOOLS) {
    const tool = server.registerTool(name, { description, inputSchema: { id: z.string() } }, ({ id }) => ({
      content: [{ type: 'text', text: run(id) }],
    }));
    if (!granted.includes(permission)) tool.disable();
  }
  return server;
}

export function createApp(keycloak) {
  const app = express();
  // It also answers /.well-known/oauth-protected-resource, which tells a client where to log in.
  app.use(keycloak.middleware());
  app.post('/mcp', keycloak.protect(), express.json(), async (req, res) => {
    // Without MCP sessions, so that each request is judged by its own token.
    const server = await serverFor(req.authorization);
    const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
    res.on('close', () => server.close());
    await server.connect(transport);
    await transport.handleRequest(req, res, req.body);
  });
  app.all('/mcp', (_req, res) => res.set('allow', 'POST').sendStatus(405));
  return app;
}
