import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (file) => fileURLToPath(new URL(`src/${file}`, import.meta.url));

function folders(mode) {
  if (mode === 'package') return ['test/package'];
  // test/suite runs on both servers: the embedded one, or the real one when KEYCLOAK_URL is set.
  return process.env.KEYCLOAK_URL ? ['test/suite', 'test/keycloak'] : ['test/suite', 'test/unit', 'examples'];
}

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: [
      { find: /^keycloak-enforcer$/, replacement: source('index.ts') },
      { find: /^keycloak-enforcer\/testing$/, replacement: source('dev-server/testing.ts') },
      { find: /^keycloak-enforcer\/redis$/, replacement: source('store/redis.ts') },
      { find: /^keycloak-enforcer\/(fastify|koa|hono|fetch)$/, replacement: source('$1.ts') },
    ],
  },
  test: {
    include: folders(mode).map((folder) => `${folder}/**/*.test.js`),
    // The tests mostly wait for servers, and loading the source anew for each file would take longer than they do.
    maxWorkers: process.env.KEYCLOAK_URL ? 3 : 4,
    isolate: false,
    setupFiles: ['test/support/setup.js'],
    testTimeout: 60_000,
    hookTimeout: 180_000,
  },
}));
