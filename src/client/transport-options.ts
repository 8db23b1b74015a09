import { isIP } from 'node:net';
import * as tls from 'node:tls';
import { type Config, keyFault } from '../config/config.ts';
import { kindOf } from '../config/credentials.ts';
import type { Reporter } from '../reporter.ts';
import { readCertificates, readPrivateKey } from './key-files.ts';
import { environmentProxies, proxyForAll } from './proxy.ts';
import type { TransportOptions } from './transport.ts';

type TlsSettings = NonNullable<TransportOptions['tls']>;

const PRIVATE_ADDRESS = /^(127\.|10\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|::1$|f[cd]|fe80)/;

function isPrivate({ hostname }: URL): boolean {
  const host = hostname.replace(/^\[|\]$/g, '');
  return isIP(host) ? PRIVATE_ADDRESS.test(host) : /(^|\.)localhost$/.test(host);
}

function trustedAuthorities(config: Config): TlsSettings | undefined {
  const { truststore } = config.client;
  if (truststore === undefined) return undefined;
  // Naming any authority replaces Node's. From Node 22.15 on, these include NODE_EXTRA_CA_CERTS.
  const defaults = (tls as { getCACertificates?(): string[] }).getCACertificates?.() ?? tls.rootCertificates;
  return { ca: [...defaults, readCertificates(config, 'truststore', truststore).pem] };
}

function clientCertificate(config: Config): TlsSettings | undefined {
  const { certificate, key, passphrase } = config.client.credentials.tls ?? {};
  if (certificate === undefined || key === undefined) return undefined;
  const { pem, first } = readCertificates(config, 'credentials.tls.certificate', certificate);
  const { privateKey } = readPrivateKey(config, 'credentials.tls.key', key, passphrase);
  if (!first.checkPrivateKey(privateKey))
    throw keyFault(config, 'credentials.tls.key', 'is not the key of the certificate');
  return { cert: pem, key: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString() };
}

/** Node would parse every authority again for each connection, which blocks for tens of milliseconds. */
function withSharedContext(settings: TlsSettings): TlsSettings & { readonly secureContext: tls.SecureContext } {
  let context: tls.SecureContext | undefined;
  return {
    ...settings,
    get secureContext() {
      context ??= tls.createSecureContext(settings);
      return context;
    },
  };
}

function commonOptions(config: Config): TransportOptions {
  const { client } = config;
  const trusted = trustedAuthorities(config);
  return {
    timeout: client['socket-timeout-millis'],
    connections: client['connection-pool-size'],
    maxWaiting: client['max-waiting-calls'],
    tls: trusted && withSharedContext(trusted),
  };
}

/** For services other than Keycloak: they get neither `proxy-url` nor the client's certificate. */
export function serviceTransportOptions(config: Config): TransportOptions {
  return { ...commonOptions(config), proxies: environmentProxies() };
}

export function keycloakTransportOptions(config: Config, reporter: Reporter): TransportOptions {
  const { 'ssl-required': required, 'proxy-url': proxyUrl } = config.client;
  const options = commonOptions(config);
  const certificate = clientCertificate(config);
  const needsTls = kindOf(config.client.credentials) === 'tls';
  return {
    ...options,
    ...(certificate && { tls: withSharedContext({ ca: options.tls?.ca, ...certificate }) }),
    proxies: proxyUrl ? proxyForAll(proxyUrl) : environmentProxies(),
    vet(url) {
      if (url.protocol === 'https:') return;
      if (needsTls) throw keyFault(config, 'credentials.tls', `needs HTTPS, but ${url.origin} is plain HTTP`);
      if (required === 'none') return;
      const message = `is "${required}", but ${url.origin} is plain HTTP. Use HTTPS, or set it to "none"`;
      const fault = (): Error => keyFault(config, 'ssl-required', message);
      if (required === 'all') throw fault();
      if (!isPrivate(url)) reporter.warn('plain-http', fault().message);
    },
  };
}
