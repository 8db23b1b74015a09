// Pushed authorization requests (RFC 9126).
import { objectOf, unexpected } from '../client/answers.ts';
import type { Tenant } from '../tenants/tenant.ts';

const PURPOSE = 'pushed authorization';

export async function pushesRequests({ config, connection }: Tenant): Promise<boolean> {
  if (config.client['pushed-authorization-requests']) return true;
  // A server that cannot be asked, and requires them, refuses the login by itself.
  const metadata = await connection.discovery.openid().catch(() => undefined);
  return metadata?.require_pushed_authorization_requests === true;
}

/** Hands the URL's query to the server, and gives the address that stands for it. */
export async function pushRequest({ connection }: Tenant, url: URL): Promise<string> {
  const { clientId } = connection.authentication;
  const fields = new URLSearchParams(url.searchParams);
  const endpoint = 'pushed_authorization_request_endpoint';
  const { request_uri } = objectOf(PURPOSE, await connection.postForm({ purpose: PURPOSE, endpoint, fields }));
  if (typeof request_uri !== 'string') throw unexpected(PURPOSE, 'a request URI');
  return new URL(`?${new URLSearchParams({ client_id: clientId, request_uri })}`, url).href;
}
