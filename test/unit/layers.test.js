// Imports run one way, types included. docs/architecture.md says what each part is for.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { expect, test } from 'vitest';

/** From the bottom up. A part imports only from itself and from those before it. */
const PARTS = [
  ...['errors', 'util', 'reporter', 'permissions', 'principal', 'config'],
  ...['policy', 'store', 'client', 'telemetry'],
  ...['tokens', 'paths', 'claims'],
  'local',
  'decision',
  'tenants',
  ...['hosts', 'login'],
  'compat',
  ...['options', 'check-report', 'access-report', 'instance', 'keycloak', 'deep-imports', 'index'],
  ...['host-entry', 'fastify', 'koa', 'hono', 'fetch'],
  ...['dev-server', 'check', 'admin', 'cases', 'cli', 'internal'],
];

/** The test kit offers the case runner, and the class the check. Each is loaded on first use. */
const LOADED_ON_FIRST_USE = ['dev-server/testing.ts -> cases/run.ts', 'keycloak.ts -> check/check.ts'];

const SOURCE = new URL('../../src/', import.meta.url);
const files = readdirSync(SOURCE, { recursive: true })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => file.replaceAll('\\', '/'));

function importsOf(file) {
  const text = readFileSync(new URL(file, SOURCE), 'utf8');
  return [...text.matchAll(/(?:\bfrom|\bimport\(?)\s*'(\.[^']+)'/g)].map(([, path]) => posix.join(file, '..', path));
}

const graph = new Map(files.map((file) => [file, importsOf(file)]));
const rankOf = (file) => PARTS.indexOf(file.split('/')[0].replace(/\.ts$/, ''));

test('every source file belongs to a part, and imports only source files', () => {
  expect(files.filter((file) => rankOf(file) < 0)).toEqual([]);
  expect([...graph.values()].flat().filter((file) => !graph.has(file))).toEqual([]);
});

test('no part imports one above it', () => {
  const upward = [...graph].flatMap(([file, imports]) =>
    imports.filter((other) => rankOf(other) > rankOf(file)).map((other) => `${file} -> ${other}`),
  );
  expect(upward.sort()).toEqual(LOADED_ON_FIRST_USE);
});

test('no file is on a cycle', () => {
  const cycles = [];
  const done = new Set();
  const visit = (file, trail) => {
    if (trail.includes(file)) cycles.push([...trail.slice(trail.indexOf(file)), file].join(' -> '));
    else if (!done.has(file)) for (const other of graph.get(file)) visit(other, [...trail, file]);
    done.add(file);
  };
  for (const file of files) visit(file, []);
  expect(cycles).toEqual([]);
});
