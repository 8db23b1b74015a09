import type * as Undici from 'undici';
import type { Proxies } from './proxy.ts';

/** How a server is reached. */
export interface Route {
  proxies?: Proxies;
  tls?: { ca?: string[]; cert?: string; key?: string; passphrase?: string };
  /** For connecting, in ms. */
  timeout?: number;
}

/** A proxy is checked against the same authorities, but is never shown the client's certificate. */
export function openAgent(
  { Agent, EnvHttpProxyAgent }: typeof Undici,
  { proxies, tls, timeout }: Route,
  pool?: { connections: number | null; pipelining: number },
): Undici.Dispatcher {
  const options = { ...pool, connect: { ...tls, timeout } };
  if (!proxies) return new Agent(options);
  return new EnvHttpProxyAgent({ ...options, ...proxies, requestTls: options.connect, proxyTls: { ca: tls?.ca } });
}
