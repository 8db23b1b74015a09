// The top-level keys for tokens that are bound to their sender.
import { isIP } from 'node:net';
import { block, choice, httpUrl, integer, oneOrMore, text } from './values.ts';

function isAddressRange(range: string): boolean {
  const [, address = '', bits = '0'] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(range) ?? [];
  return isIP(address) !== 0 && Number(bits) <= (isIP(address) === 4 ? 32 : 128);
}

export const boundTokenKeys = {
  dpop: choice('allowed', 'required')
    .optional()
    .describe('required refuses tokens that are not bound to a DPoP key. Default: allowed.'),
  'dpop-base-url': oneOrMore(httpUrl.refine((url) => !/[?#@]/.test(url), 'must have no query, fragment or password'))
    .refine((urls) => urls.length > 0, 'must not be empty')
    .optional()
    .describe("What callers put before a request's path. Default: the request's own origin."),
  'dpop-max-age': integer(1).default(60).describe("Seconds by which a DPoP proof's time may differ from this clock."),
  'dpop-max-proofs': integer(1).default(500_000).describe('The most DPoP proofs that are remembered; beyond it, 503.'),
  'client-certificate': block({
    header: text
      .regex(/^[\w-]+$/, 'must be a header name')
      .toLowerCase()
      .describe("The request header in which a trusted proxy passes on the caller's certificate."),
    proxies: oneOrMore(text.refine(isAddressRange, 'must be an IP address, or a range such as 10.0.0.0/8'))
      .optional()
      .describe("The addresses that the header is believed from. Default: the proxies that the host's setting trusts."),
  })
    .optional()
    .describe('For certificate-bound tokens, where a proxy ends TLS.'),
};
