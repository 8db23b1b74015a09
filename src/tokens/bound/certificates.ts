// Certificate-bound tokens (RFC 8705, section 3). TLS has proved the key, so who signed the certificate does not matter.
import { hash } from 'node:crypto';
import { BlockList, isIPv6 } from 'node:net';
import type { ClientSettings } from '../../config/client-schema.ts';
import { invalidToken } from '../../util/jwt.ts';
import type { SenderFacts } from './sender.ts';

const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIPv6(address) ? 'ipv6' : 'ipv4');

function listOf(ranges: readonly string[]): BlockList {
  const list = new BlockList();
  for (const range of ranges) {
    const [address = '', bits] = range.split('/');
    if (bits === undefined) list.addAddress(address, familyOf(address));
    else list.addSubnet(address, Number(bits), familyOf(address));
  }
  return list;
}

/** One certificate as PEM, as bare base64, or between RFC 9440's colons; percent-encoded or not. */
function decode(value: string): Buffer | undefined {
  const text = value.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
  const base64 = text.replace(/\s/g, '').replace(/^:(.*):$|^-+BEGINCERTIFICATE-+([^-]*)-+ENDCERTIFICATE-+$/, '$1$2');
  // Of a list, any member may be the caller's own addition.
  return /^[a-z\d+/]+={0,2}$/i.test(base64) ? Buffer.from(base64, 'base64') : undefined;
}

const refusal = (problem: string): Error => invalidToken('token-certificate', `is bound to a certificate, ${problem}`);

export class Certificates {
  readonly #header: string | undefined;
  readonly #proxies: BlockList | undefined;

  constructor(settings: ClientSettings['client-certificate']) {
    this.#header = settings?.header;
    this.#proxies = settings?.proxies && listOf(settings.proxies);
  }

  /** Throws unless the caller has shown the certificate with that thumbprint. */
  check(thumbprint: string, facts: SenderFacts): void {
    const header = this.#header;
    // The certificate on a proxy's connection is the proxy's own.
    const shown = header && this.#isFromProxy(facts) ? this.#inHeader(header, facts) : this.#onConnection(facts);
    if (hash('sha256', shown, 'base64url') !== thumbprint) throw refusal('and the caller has shown another');
  }

  #isFromProxy(facts: SenderFacts): boolean {
    if (!this.#proxies) return facts.isFromTrustedProxy;
    const address = facts.peerAddress;
    return address !== undefined && this.#proxies.check(address, familyOf(address));
  }

  #inHeader(header: string, facts: SenderFacts): Buffer {
    const certificate = decode(facts.headerValues(header).join());
    if (!certificate) throw refusal(`and the header ${header} does not hold exactly one`);
    return certificate;
  }

  #onConnection({ clientCertificate }: SenderFacts): Buffer {
    if (clientCertificate) return clientCertificate.raw;
    throw refusal(`and the connection has none${this.#header ? ', nor is it from a trusted proxy' : ''}`);
  }
}
