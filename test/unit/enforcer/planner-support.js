// A planner in front of a resource endpoint that lives in memory, and can be made to fail.
import { ResourceReader } from '../../../src/client/resource-reader.ts';
import { enforcerSchema } from '../../../src/config/enforcer-schema.ts';
import { Planner } from '../../../src/paths/planner.ts';
import { Reporter } from '../../../src/reporter.ts';

export const resource = (name, uris, more) => ({ id: `id-${name}`, name, uris, owner: 'api', scopes: [], ...more });

/** `server.alter(query, answer)` may change an answer, delay it, or throw. */
export function plannerFor(settings, resources) {
  const server = { resources, calls: [], alter: undefined };
  const fits = ({ id, name, uris, owner }, query) =>
    (query._id ?? id) === id &&
    (query.name ?? name) === name &&
    (query.owner ?? owner) === owner &&
    (query.uri === undefined || uris.some((uri) => uri.toLowerCase() === query.uri.toLowerCase()));
  const protection = {
    clientId: 'api',
    written: new Map(),
    async send({ query }) {
      server.calls.push(query);
      const found = server.resources
        .filter((each) => fits(each, query))
        .slice(query.first)
        .slice(0, query.max === '-1' ? undefined : query.max)
        .map(({ id, name, uris, owner, scopes }) =>
          query.deep ? { _id: id, name, uris, owner: { id: owner }, scopes: scopes.map((name) => ({ name })) } : id,
        );
      return { status: 200, headers: {}, text: JSON.stringify((await server.alter?.(query, found)) ?? found) };
    },
  };
  const warnings = [];
  const reporter = new Reporter({ debug() {}, warn: (message) => warnings.push(message) });
  const planner = new Planner(new ResourceReader(protection), enforcerSchema.parse(settings), reporter);
  const routeOf = (path, method = 'GET') => planner.rules.routes(method, path)[0];

  /** The kind of plan, or the sorted needs as `name#scope,scope`. */
  async function ask(path, method) {
    const route = routeOf(path, method);
    try {
      if (await planner.isPublic(route)) return 'public';
      const { kind, needs } = await planner.plan(route, 'caller');
      return needs?.map(({ name, scopes }) => (scopes.length ? `${name}#${scopes}` : name)).sort() ?? kind;
    } catch (error) {
      if (error.message === 'down' || error.code === 'too-many-lookups') return 'unknown';
      throw error;
    }
  }

  /** As the Protection API announces a change of this instance's. */
  function announce(id, uris) {
    protection.written.set(id, uris);
    planner.forget(id);
    protection.written.delete(id);
  }
  return { planner, server, warnings, routeOf, ask, announce };
}

export function down() {
  throw new Error('down');
}
