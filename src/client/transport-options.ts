import { isIP } from 'node:net';
import { resolve } from 'node:path';
import { rootCertificates } from 'node:tls';
import type { Config } from '../config/config.ts';
import { readTextFile } from '../config/read-file.ts';
import { configError } from '../config/values.ts';
import type { Reporter } from '../reporter.ts';
import type { TransportOptions } from './transport.ts';

const PRIVATE_ADDRESS = /^(127\.|10\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|::1$|f[cd]|fe80)/;

function isPrivate({ hostname }: URL): boolean {
  const host = hostname.replace(/^\[|\]$/g, '');
  return isIP(host) ? PRIVATE_ADDRESS.test(host) : /(^|\.)localhost$/.test(host);
}

/** The PEM text that `key` holds, or that of the file it names. */
export function readPem(config: Config, key: string, value: string): string {
  const pem = value.includes('-----BEGIN') ? value : readTextFile(resolve(config.directory, value));
  if (pem.includes('-----BEGIN')) return pem;
  throw configError(config.origin, [{ path: [key], message: 'must be PEM. Convert a Java keystore with keytool' }]);
}

/** For services other than Keycloak: they get neither its proxy nor the client's certificate. */
export function serviceTransportOptions(config: Config): TransportOptions {
  const { client } = config;
  return {
    timeout: client['socket-timeout-millis'],
    connections: client['connection-pool-size'],
    maxWaiting: client['max-waiting-calls'],
    tls: client.truststore
      ? { ca: [...rootCertificates, readPem(config, 'truststore', client.truststore)] }
      : undefined,
  };
}

export function keycloakTransportOptions(config: Config, reporter: Reporter): TransportOptions {
  const { 'ssl-required': required, 'proxy-url': proxyUrl } = config.client;
  return {
    ...serviceTransportOptions(config),
    proxyUrl,
    vet(url) {
      if (url.protocol === 'https:' || required === 'none') return;
      const message = `is "${required}", but ${url.origin} is plain HTTP. Use HTTPS, or set it to "none"`;
      const fault = (): Error => configError(config.origin, [{ path: ['ssl-required'], message }]);
      if (required === 'all') throw fault();
      if (!isPrivate(url)) reporter.warn('plain-http', fault().message);
    },
  };
}
