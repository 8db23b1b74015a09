// The two ends of a connection.
import { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';

const HOST = /^(?:[\w.-]+|\[[\da-f:.]+\])(?::\d{1,5})?$/i;

/** Undefined unless `host` is a plain name or address. `forwardedPort` is a trusted proxy's. */
export function originOf(secure: boolean, host: string | undefined, forwardedPort?: string): string | undefined {
  const text = `${secure ? 'https' : 'http'}://${host}`;
  if (!host || !HOST.test(host) || !URL.canParse(text)) return undefined;
  const url = new URL(text);
  // A proxy behind one that ends TLS reports 80, which is not the caller's port.
  if (forwardedPort && !url.port && forwardedPort !== '80' && forwardedPort !== '443') url.port = forwardedPort;
  return url.origin;
}

/** An IPv4 address as such, though the server listens on IPv6. */
export const plainAddress = (address: string | undefined): string | undefined =>
  address?.replace(/^::ffff:(?=\d+\.)/i, '');

export function certificateOf(socket: Socket | undefined): X509Certificate | undefined {
  const raw = (socket as Partial<TLSSocket> | undefined)?.getPeerCertificate?.()?.raw;
  return raw && new X509Certificate(raw);
}
