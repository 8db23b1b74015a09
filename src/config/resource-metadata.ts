// The key "resource-metadata" (RFC 9728).
import { block, httpUrl, oneOrMore, text } from './values.ts';

export const METADATA_PATH = '/.well-known/oauth-protected-resource';

export const resourceMetadataSchema = block({
  resource: httpUrl
    .refine((url) => !/[?#]|^[^/]*\/\/[^/]*@/.test(url), 'must have no query, fragment or password')
    .describe('The URL of this API, as its clients call it.'),
  'resource-name': text.optional().describe('A name to show to users.'),
  'scopes-supported': oneOrMore(text.regex(/^[!#-[\]-~]*$/, 'must be one OAuth scope'))
    .optional()
    .describe('The OAuth scopes that clients should ask for.'),
})
  .optional()
  .describe('Publishes where clients get their tokens (RFC 9728).');

/** Section 3.1: the well-known part goes between the host and the resource's own path. */
export function metadataUrlOf(resource: string): URL {
  const { origin, pathname } = new URL(resource);
  return new URL(`${origin}${METADATA_PATH}${pathname === '/' ? '' : pathname}`);
}
