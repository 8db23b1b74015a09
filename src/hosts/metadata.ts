// The protected resource's metadata (RFC 9728). All that it says comes from the configuration.
import type { RequestFacts } from '../claims/request-facts.ts';
import { authorityOf } from '../config/authority.ts';
import type { Config } from '../config/config.ts';
import { METADATA_PATH, metadataUrlOf } from '../config/resource-metadata.ts';
import { beforeDeadline } from '../decision/deadline.ts';
import type { TenantSelector } from '../tenants/selector.ts';
import { DPOP_ALGORITHMS } from '../tokens/bound/binding.ts';
import { type Reply, uncached } from './reply.ts';

/** It is public, and needs no cookie. */
const ANY_ORIGIN = { 'access-control-allow-origin': '*' };

/** MCP clients send a header of their own, and so ask first. */
const PREFLIGHT: Reply = {
  status: 204,
  headers: { ...ANY_ORIGIN, 'access-control-allow-methods': 'GET, HEAD', 'access-control-allow-headers': '*' },
};

const resourceOf = (config: Config | undefined): string | undefined => config?.client['resource-metadata']?.resource;

function isAt(path: string, config: Config): boolean {
  const resource = resourceOf(config);
  return resource !== undefined && metadataUrlOf(resource).pathname === path;
}

/** The tenants that the document at `path` is about. They have one resource. */
async function describedAt(path: string, selector: TenantSelector, request: unknown): Promise<Config[]> {
  const picking = selector.pick({ request, token: () => undefined });
  const picked = (await beforeDeadline(picking, undefined, performance.now()))?.config;
  const open = [...(picked ? [picked] : []), ...selector.byIssuer()].filter(resourceOf);
  // Clients that have not seen a challenge try the bare path.
  const own = open.find((config) => isAt(path, config)) ?? (path === METADATA_PATH ? open[0] : undefined);
  if (own) return open.filter((config) => resourceOf(config) === resourceOf(own));
  // A `resolveTenant` that goes by the path does not know this one.
  const named = path === METADATA_PATH ? [] : await selector.matching(request, (config) => isAt(path, config));
  return named.length === 1 ? named.map(({ config }) => config) : [];
}

function documentOf({ client }: Config, tenants: readonly Config[]): object {
  const settings = client['resource-metadata'];
  const servers = tenants.map(authorityOf).flatMap(({ kind, issuer }) => (kind === 'local' ? [] : issuer));
  return {
    resource: settings?.resource,
    resource_name: settings?.['resource-name'],
    authorization_servers: servers.length > 0 ? [...new Set(servers)] : undefined,
    scopes_supported: settings?.['scopes-supported'],
    bearer_methods_supported: [
      ...(client['token-header'] === 'authorization' ? ['header'] : []),
      ...(client['token-query-parameter'] === 'access_token' ? ['query'] : []),
    ],
    dpop_signing_alg_values_supported: DPOP_ALGORITHMS,
    dpop_bound_access_tokens_required: client.dpop === 'required' || undefined,
    tls_client_certificate_bound_access_tokens: client['client-certificate'] && true,
  };
}

/** Undefined if nothing is published for that method and path. */
export async function metadataReply(
  selector: TenantSelector,
  request: unknown,
  { method, path }: RequestFacts,
): Promise<Reply | undefined> {
  if (method !== 'GET' && method !== 'HEAD' && method !== 'OPTIONS') return undefined;
  const tenants = await describedAt(path, selector, request);
  if (!tenants[0]) return undefined;
  if (method === 'OPTIONS') return PREFLIGHT;
  // `resolveTenant` may go by anything in the request, so no cache can tell whose document it holds.
  const headers = { ...ANY_ORIGIN, 'content-type': 'application/json' };
  return uncached(200, headers, JSON.stringify(documentOf(tenants[0], tenants)));
}
