// The proxy variables. Node applies them to its own agents only, and only from 22.21 and 24 on.
import { isIPv6 } from 'node:net';
import { isHttpUrl } from '../config/values.ts';
import { ConfigError } from '../errors.ts';

/** As undici takes them. An empty string means none. */
export interface Proxies {
  readonly httpProxy: string;
  readonly httpsProxy: string;
  readonly noProxy: string;
}

const variable = (name: string): string => (process.env[name.toLowerCase()] || process.env[name] || '').trim();

function proxyIn(name: string): string {
  const value = variable(name);
  const url = value === '' || value.includes('://') ? value : `http://${value}`;
  if (url === '' || isHttpUrl(url)) return url;
  // The value may hold a password.
  throw new ConfigError(`The variable ${name} must be a URL such as http://proxy:3128.`);
}

/** undici knows `*` only by itself, and an IPv6 address only in brackets. */
function exemptHosts(): string {
  const hosts = variable('NO_PROXY').split(/[,\s]+/);
  return hosts.includes('*') ? '*' : hosts.map((host) => (isIPv6(host) ? `[${host}]` : host)).join(',');
}

function isSwitchedOn(): boolean {
  const { NODE_USE_ENV_PROXY, NODE_OPTIONS = '' } = process.env;
  const flag = [...NODE_OPTIONS.split(/\s+/), ...process.execArgv].findLast((each) =>
    /^--(no-)?use-env-proxy$/.test(each),
  );
  return flag === undefined ? NODE_USE_ENV_PROXY === '1' : flag === '--use-env-proxy';
}

/** Undefined unless Node's switch is on and a proxy is named. */
export function environmentProxies(): Proxies | undefined {
  if (!isSwitchedOn()) return undefined;
  const [httpProxy, httpsProxy] = [proxyIn('HTTP_PROXY'), proxyIn('HTTPS_PROXY')];
  return httpProxy || httpsProxy ? { httpProxy, httpsProxy, noProxy: exemptHosts() } : undefined;
}

export const proxyForAll = (url: string): Proxies => ({ httpProxy: url, httpsProxy: url, noProxy: '' });
